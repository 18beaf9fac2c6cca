"""Numbers, text, sums and the layout of one `align*`, whichever library the model is in."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from hirs_opt.editing.latex.symbols import SYMBOLS, constants

SUM, SIGMA, PRODUCT, ATOM = range(4)


class Tex(NamedTuple):
    text: str
    rank: int = ATOM
    """How tightly it holds together, which says where it needs brackets."""


Term = tuple[float | str, Tex | None]
"""A coefficient, as a number or a symbol, and what it multiplies."""

FUNCTIONS = {
    "sqrt": Tex(r"\sqrt{#}"),
    "abs": Tex(r"\left|#\right|"),
    "log": Tex(r"\ln\left(#\right)", PRODUCT),
    "log1p": Tex(r"\ln\left(1 + #\right)", PRODUCT),
    "log10": Tex(r"\log_{10}\left(#\right)", PRODUCT),
    "*": Tex(r"@ \, ?", PRODUCT),
    "/": Tex(r"\frac{#}{#}", PRODUCT),
    "^": Tex("!^{#}", PRODUCT),
}
"""In a pattern, # takes anything, ? brackets a sum, @ a Σ as well, and ! a product too."""

_WIDTH = 48
"""About how many characters of mathematics fit beside a row's name."""

_ESCAPES = {c: rf"\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
}


def text(words: object) -> str:
    """Anything as inert text."""

    def spelt(c: str) -> str:
        greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)(\w+)", unicodedata.name(c, ""))
        if greek:
            return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
        return _ESCAPES.get(c, c if c.isprintable() else " ")

    return rf"\text{{{''.join(map(spelt, unicodedata.normalize('NFC', str(words))))}}}"


def number(value: float) -> str:
    if math.isinf(value):
        return r"\infty" if value > 0 else r"-\infty"
    short = f"{value + 0.0:.6g}"
    exact = value % 1 == 0 and float(short) != value  # A count is not rounded.
    digits, _, power = (f"{value:.12g}" if exact else short).partition("e")
    if not power:
        return digits
    return {"1": "", "-1": "-"}.get(digits, rf"{digits} \cdot ") + f"10^{{{int(power)}}}"


def function(name: str, count: int = 1) -> Tex:
    unknown = rf"\operatorname{{{text(name)}}}\left({', '.join('#' * count)}\right)"
    return FUNCTIONS.get(name, Tex(unknown, PRODUCT))


def filled(pattern: Tex, parts: Sequence[Tex]) -> Tex:
    if pattern.text == "#":
        return parts[0]
    rest = iter(parts)

    def put(slot: re.Match[str]) -> str:
        part = next(rest)
        return part.text if part.rank >= "#?@!".index(slot[0]) else rf"\left({part.text}\right)"

    runs_on = pattern.text.endswith("?") and parts[-1].rank == SIGMA
    return Tex(re.sub(r"(?<!\\)[#?@!]", put, pattern.text), SIGMA if runs_on else pattern.rank)


def indexed(symbol: str, indices: Sequence[str]) -> str:
    if not indices:
        return symbol
    if "_{" in symbol and not symbol.startswith(r"\text"):
        return f"{symbol[:-1]},{','.join(indices)}}}"
    return f"{symbol}_{{{','.join(indices)}}}"


class Page:
    """The lines so far, each as (statement, range, name), and the symbols that they use."""

    def __init__(self, route: Any) -> None:
        self.route = route
        self.objective = ""
        self.rows: list[tuple[str, str, str]] = []
        self.definitions: list[tuple[str, str, str]] = []
        self.domains: list[tuple[str, str]] = []
        self.values: dict[str, str] = {}
        self.part = ""
        """The built-in part being set, in which some numbers have symbols."""
        self._constants = constants(route)
        self._symbols: dict[str, str] = {}
        self._count = Counter[str]()

    def symbol(self, name: str, *, own: bool = True) -> str:
        if name not in self._symbols:
            short = name.removeprefix("definitions.")
            symbol = SYMBOLS.get(short, text(short)) if own else text(name)
            self._symbols[name] = text(name) if symbol in self._symbols.values() else symbol
        return self._symbols[name]

    def fresh(self, letter: str) -> str:
        self._count[letter] += 1
        return f"{letter}^{{({self._count[letter]})}}"

    def data(self, low: float, high: float) -> str:
        """A symbol for a coefficient that differs from entry to entry."""
        symbol = self.fresh(r"\theta")
        self.values[symbol] = rf"\in [{number(low)}, {number(high)}]"
        return symbol

    def total(self, terms: Sequence[Term]) -> Tex:
        pieces = [self._term(*term) for term in terms if term[0]]
        if len(pieces) == 1 and pieces[0][0] == "+":
            return pieces[0][1]
        signed = [f"{sign} {filled(Tex('?'), [part]).text}" for sign, part in pieces]
        return Tex(" ".join(signed).removeprefix("+ "), SUM) if pieces else Tex("0")

    def _term(self, coefficient: float | str, factor: Tex | None) -> tuple[str, Tex]:
        if isinstance(coefficient, str):
            sign, size = "+", coefficient
        else:
            sign, value = "-" if coefficient < 0 else "+", abs(coefficient)
            bits = round(value * math.log(2), 9)
            if factor and factor.text.startswith(r"\ln") and bits == round(bits, 3) > 0:
                value, factor = bits, factor._replace(text=r"\log_2" + factor.text[3:])
            size = self._named(value, factor.text if factor else "")
        if factor is None:
            return sign, Tex(size, ATOM if re.fullmatch(r"[\w.]+", size) else PRODUCT)
        if size == "1":
            return sign, factor
        times = Tex(r"@ \cdot ?", PRODUCT) if factor.text[0].isdigit() else FUNCTIONS["*"]
        return sign, filled(times, [Tex(size), factor])

    def _named(self, value: float, factor: str) -> str:
        for symbol, known, beside in self._constants.get(self.part, ()):
            if value == known and (beside == factor or (beside is None and value != 1)):
                self.values[symbol] = f"= {number(value)}"
                return symbol
        return r"\tfrac{1}{\ln 2}" if value == 1 / math.log(2) else number(value)

    def typeset(self) -> str:
        sense = r"\max" if self.route.form.is_maximising() else r"\min"
        given = [f"{symbol} {value}" for symbol, value in self.values.items()]
        domains = [" ".join(filter(None, domain)) for domain in self.domains]
        blocks = {
            sense: [(self.objective, "", "")],
            r"\text{s.t.}": self.rows + [(line, "", "") for line in _packed(domains, r",\quad ")],
            r"\text{where}": self.definitions,
            r"\text{with}": [(line, "", "") for line in _packed(given, r",\quad ")],
        }
        lines = []
        for heading, rows in blocks.items():
            for statement, over, name in rows:
                first, *rest = _packed([*_pieces(statement), *filter(None, [over])], " ")
                label = rf" \tag{{{text(name)}}}" if name else ""
                lines.append((heading and rf"{heading}\quad ") + f"& {first}{label}")
                lines += [rf"& \qquad {{}}{line}" for line in rest]
                heading = ""
        notes = [f"% {symbol}: {name}\n" for name, symbol in self._symbols.items()]
        legend = "".join(note for note in notes if not note.startswith(r"% \text"))
        body = " \\\\\n".join(lines)
        return f"{legend}\\begin{{align*}}\n{body}\n\\end{{align*}}\n"


def _pieces(statement: str) -> list[str]:
    """Cut before each sign that stands outside all brackets."""
    cuts, depth = [0], 0
    for token in re.finditer(r"\\left|\\right| (?:[-+=]|\\le|\\ge) |\\.|[{}]", statement):
        depth += (token[0] in (r"\left", "{")) - (token[0] in (r"\right", "}"))
        if not depth and token[0].startswith(" "):
            cuts.append(token.start())
    return [statement[a:b].strip() for a, b in zip(cuts, [*cuts[1:], None], strict=True)]


def _packed(pieces: Sequence[str], joint: str) -> list[str]:
    lines: list[str] = []
    for piece in pieces:
        if lines and (_width(lines[-1] + joint + piece) <= _WIDTH or _width(lines[-1]) < 6):
            lines[-1] += joint + piece
        else:
            lines.append(piece)
    return lines


def _width(latex: str) -> int:
    unseen = r"\\(left|right|text|mathrm|mathcal|operatorname|t?frac|,)(?![a-z])|[{}_^ ]"
    return len(re.sub(r"\\[a-z]+", "x", re.sub(unseen, "", re.sub(" [-+=] ", "xx", latex))))
