"""Lay a page out as one `align*` that fits a column, and a paragraph that defines its symbols."""

import re
from collections import defaultdict

from hirs_opt.editing.latex.fitting import COLUMN, broken, packed, width
from hirs_opt.editing.latex.page import Page

_ROOM = COLUMN - width(r"\qquad")
"""For a row, after its indent."""
_UNDER_MAX = 130.0
"""The width of a line of variables, before it is set small."""


def typeset(page: Page) -> str:
    first, *rest = _block([*page.rows, *((line, "") for line in _domains(page))]) or [""]
    lines = _objective(page)
    if first:
        lines += [first.replace(r"\qquad", r"\text{s.t.}\;\;\;", 1), *rest]
    if page.definitions:
        lines += [r"\text{where}", *_block([(row, "") for row in page.definitions])]
    body = " \\\\\n".join(f"& {line}" for line in lines)
    comments = "".join(f"% {symbol}: {name}\n" for symbol, name in page.public_names.items())
    return (
        "% Needs the packages amsmath and amssymb.\n"
        f"{comments}\\begingroup\\allowdisplaybreaks\\sloppy\n"
        f"\\begin{{align*}}\n{body}\n\\end{{align*}}\n{_notation(page)}\n\\par\\endgroup\n"
    )


def _objective(page: Page) -> list[str]:
    variables = packed(list(page.variables), ", ", _UNDER_MAX)
    sense = r"\max" if page.is_maximising else r"\min"
    stack = r", \\ ".join(variables)
    head = rf"{sense}_{{\substack{{{stack}}}}}\quad"
    if width(page.objective) <= COLUMN - _UNDER_MAX:
        return [f"{head} {page.objective}"]
    return [head, *_block([(page.objective, "")])]


def _block(rows: list[tuple[str, str]]) -> list[str]:
    lines = []
    for formula, name in rows:
        first, *rest = broken(formula, _ROOM)
        lines += [rf"\qquad {first}", *(rf"\qquad\quad {{}}{line}" for line in rest)]
        lines[-1] += rf" \tag{{{name}}}" if name else ""
    return lines


def _domains(page: Page) -> list[str]:
    """Variables that have the same domain share a statement, and short statements a line."""
    sharing = defaultdict(list)
    for statement in page.domains:
        variable, sign, domain = statement.partition(r" \in ")
        sharing[sign + domain if domain and "=" not in variable else statement].append(variable)
    statements = [
        ", ".join(variables) + domain if domain.startswith(r" \in ") else domain
        for domain, variables in sharing.items()
    ]
    return packed(statements, r", \quad ", _ROOM)


def _notation(page: Page) -> str:
    """Symbols that mean the same, such as the coefficients, are listed together."""
    by_meaning = defaultdict(list)
    for symbol, meaning in page.meanings.items():
        formula = f"{symbol} {page.values.get(symbol, '')}".strip()
        by_meaning[meaning].append("$" + re.sub(r"(?<!\\), ", r",\\allowbreak ", formula) + "$")
    entries = [f"{', '.join(symbols)}: {meaning}" for meaning, symbols in by_meaning.items()]
    return " ".join(["Notation.", "; ".join(entries) + ".", *page.remarks])
