"""Break a formula into lines that fit a column, from an estimate of its width in points."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

COLUMN = 252.0
"""The width of a column of IEEEtran, whose type is 10 pt."""

_GLYPHS = {
    r"\\(textstyle|mathrm|mathcal|mathbb|tilde|bar|hat|substack|text)": 0.0,
    r"\\,": 1.7,
    r"[.:;!'|]|\\operatorname": 2.8,
    r"[][(),ijlt]": 4.2,
    r"\\[{}|]|[/\da-eg-hko-su-vyz]": 5.2,
    r"\\cdot|[fnxIJS]": 7.2,
    r"[mwA-LN-VX-Z]|\\ln": 8.6,
    r"[MW]|\\(quad|infty|sum|sqrt)": 11.0,
    r"[-+=<>]|\\(le|ge|in|cap|times|dots|log)": 13.4,
    r"\\(min|max|qquad)": 20.0,
    r"\\[a-zA-Z]+|\\.|[\x00-\u052f]": 6.5,
}
"""Widths in Computer Modern, with the space around a sign, by classes of glyphs."""
_WIDEST_GLYPH = 11.0
_SCRIPT = 0.75
"""Indices are set in 7 pt, whose letters are broad for their size."""
_GROWTH = 2.5
"""What a bracket that grows with its contents may add, with the space beside it."""

_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|\S")
_JOINTS = (r" \\quad ", r" (?:[-+=]|\\le|\\ge|\\in) ", r"(?<=[^\\],) ", r" \\(?:,|cdot) (?!10\^)")
"""Where a line may break, from the best place to the worst."""


def width(formula: str) -> float:
    """An estimate that errs on the wide side."""
    spaced = re.sub(r"\\text\{[^{}]*", lambda words: words[0].replace(" ", "."), formula)
    return _group_width(iter(_TOKEN.findall(spaced)))


def _group_width(tokens: Iterator[str]) -> float:
    """Up to the brace that closes the group."""
    total = 0.0
    for token in tokens:
        if token == "}":
            break
        total += _item_width(token, tokens)
    return total


def _item_width(token: str, rest: Iterator[str]) -> float:
    def argument() -> float:
        return _item_width(next(rest), rest)

    if token == "{":
        return _group_width(rest)
    if token in ("_", "^"):
        return _SCRIPT * argument()
    if token in (r"\frac", r"\tfrac"):
        return max(argument(), argument()) + _GROWTH
    if token in (r"\left", r"\right", r"\bigl", r"\bigr"):
        return argument() + _GROWTH
    sizes = (size for glyphs, size in _GLYPHS.items() if re.fullmatch(glyphs, token))
    return next(sizes, _WIDEST_GLYPH)


def broken(formula: str, room: float) -> list[str]:
    """The formula as lines no wider than `room`. Those after the first leave room for an indent."""
    if width(formula) <= room:
        return [formula]
    room -= width(r"\quad\times")
    first, *rest = packed(_pieces(formula, room), " ", room)
    return [first, *(re.sub(r"^\\(,|cdot) ", r"\\times ", line) for line in rest)]


def packed(pieces: Sequence[str], joint: str, room: float) -> list[str]:
    lines: list[str] = []
    for piece in pieces:
        if lines and width(lines[-1] + joint + piece) <= room:
            lines[-1] += joint + piece
        else:
            lines.append(piece)
    return lines


def _pieces(formula: str, room: float) -> list[str]:
    """Cut at the best joints, and open brackets only where that is not enough."""
    if width(formula) <= room:
        return [formula]
    for joint in _JOINTS:
        if cuts := [found.start() for found in _outermost(joint, formula)]:
            parts = (formula[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True))
            return [piece for part in parts for piece in _pieces(part.strip(), room)]
    opened = _opened(formula)
    return [formula] if opened == formula else _pieces(opened, room)


def _outermost(pattern: str, formula: str) -> Iterator[re.Match[str]]:
    """The matches that stand outside all braces and growing brackets."""
    depth = 0
    for token in re.finditer(rf"(?P<found>{pattern})|\\left|\\right|\\.|[{{}}]", formula):
        depth -= token[0] in (r"\right", "}")
        if token["found"] and not depth:
            yield token
        depth += token[0] in (r"\left", "{")


def _opened(formula: str) -> str:
    """The same formula, with its widest outer group written so that a line can break inside it."""
    ends = list(_outermost(r"\\left|\\right|(?<!\\)[{}]", formula))
    groups = list(zip(ends[::2], ends[1::2], strict=True))
    if not groups:
        return formula
    start, end = max(groups, key=lambda group: width(formula[group[0].end() : group[1].start()]))
    before, inside = formula[: start.start()], formula[start.end() : end.start()]
    after = formula[end.end() :]
    if start[0] == r"\left":
        return rf"{before}\bigl{inside}\bigr{after}"
    if before.endswith(r"\sqrt"):
        return before.removesuffix(r"\sqrt") + rf"\bigl({inside}\bigr)^{{1/2}}{after}"
    if before.endswith("^"):
        return rf"{before[:-1]} \, \text{{\textasciicircum}}\bigl({inside}\bigr){after}"
    for (first, middle), (second, last) in pairwise(groups):
        if formula[: first.start()].endswith(r"\frac") and start in (first, second):
            above, below = (
                formula[first.end() : middle.start()],
                formula[second.end() : last.start()],
            )
            quotient = rf"\left({above}\right) \, \left({below}\right)^{{-1}}"
            return (
                formula[: first.start()].removesuffix(r"\frac") + quotient + formula[last.end() :]
            )
    return formula
