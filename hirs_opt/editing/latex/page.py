"""Numbers, text, sums and symbols, whichever library the model is in."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hirs_opt.editing.latex.fitting import COLUMN, width
from hirs_opt.editing.latex.symbols import SYMBOLS, constants

SUM, SIGMA, PRODUCT, ATOM = range(4)


class Tex(NamedTuple):
    text: str
    rank: int = ATOM
    """How tightly it holds together, which says where it needs brackets."""


Term = tuple[float | str, Tex | None]
"""A coefficient, as a number or a symbol, and what it multiplies."""

FUNCTIONS = {
    "sqrt": Tex(r"\sqrt{#}", PRODUCT),
    "abs": Tex(r"\left|#\right|"),
    "log": Tex(r"\ln\left(#\right)", PRODUCT),
    "log1p": Tex(r"\ln\left(1 + #\right)", PRODUCT),
    "log10": Tex(r"\log_{10}\left(#\right)", PRODUCT),
    "*": Tex(r"@ \, ?", PRODUCT),
    "/": Tex(r"\frac{#}{#}", PRODUCT),
    "^": Tex("!^{#}", PRODUCT),
}
"""In a pattern, # takes anything, ? brackets a sum, @ a Σ as well, and ! a product too."""

_LONGEST_SYMBOL, _LONGEST_TAG = 0.45 * COLUMN, 0.9 * COLUMN
"""The widths of names that are written out. A symbol must leave room for indices and a factor."""
_LONGEST_WORD = 16
"""In a paragraph, a line may break after so many characters without a space."""

_ESCAPES = {c: rf"\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "\N{MINUS SIGN}": "$-$",
    "≈": r"$\approx$",
    "√": r"$\surd$",
}


def text(words: object) -> str:
    """Anything as inert text in a formula."""
    return rf"\text{{{_escaped(str(words))}}}"


def prose(words: object) -> str:
    """Anything as inert text in a paragraph."""
    runs = re.split(rf"(?<=\S{{{_LONGEST_WORD}}})(?=\S)", unicodedata.normalize("NFC", str(words)))
    return r"\allowbreak{}".join(map(_escaped, runs))


def _escaped(words: str) -> str:
    def spelt(c: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(c, ""))
        if greek and (c in "ΓΔΘΛΞΠΣΥΦΨΩ" or (greek[1] == "SMALL" and greek[2] != "OMICRON")):
            letter = greek[2].lower().replace("lamda", "lambda")
            return f"$\\{letter if greek[1] == 'SMALL' else letter.capitalize()}$"
        return _ESCAPES.get(c, c if c.isprintable() else " ")

    return "".join(map(spelt, unicodedata.normalize("NFC", words)))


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
    if "_{" in symbol and not symbol.startswith((r"\text", "{")):
        return f"{symbol[:-1]},{','.join(indices)}}}"
    return f"{symbol}_{{{','.join(indices)}}}"


class Page:
    """The rows so far, and the meaning and any value of each symbol that they use."""

    def __init__(self, route: Any, meanings: Mapping[str, str]) -> None:
        self.route, self.is_maximising = route, bool(route.form.is_maximising())
        self.objective = ""
        self.variables: dict[str, None] = {}
        self.rows: list[tuple[str, str]] = []
        """Each formula with its name, if it has one that users know."""
        self.definitions: list[str] = []
        self.domains: list[str] = []
        self.meanings: dict[str, str] = {}
        self.values: dict[str, str] = {}
        self.remarks = [*route.latex_remarks, "Powers are in watts, and gains are linear."]
        self.public_names: dict[str, str] = {}
        """By symbol, the name that the model has for it in Python."""
        self.part = ""
        """The built-in part being set, in which some numbers have symbols."""
        self._words = meanings
        self._constants, self._known = constants(route)
        self._symbols: dict[str, str] = {}
        self._aliases: dict[str, str] = {}
        self._count = Counter[str]()

    def symbol(self, name: str, *, own: bool = True) -> str:
        """A listed symbol, or else the name that users know, or else a new letter."""
        key = name.removeprefix("definitions.") if own else f"user's {name}"
        if key in self._symbols:
            return self._symbols[key]
        is_public = not name.startswith("definitions.")
        words = re.sub(r"^\[.*?\] ", "", self._words.get(name.removeprefix("definitions."), ""))
        symbol, meaning = SYMBOLS.get(key, ("", prose(words)))
        if not symbol and is_public:
            symbol = self.name(name, _LONGEST_SYMBOL)
            meaning = meaning or (
                "quantities of the model" if own else "added variables or quantities"
            )
        elif not symbol or symbol in self.meanings:
            symbol = "{" + self.fresh(r"\phi") + "}"  # In braces, it can be raised to a power.
            meaning = meaning or prose(re.sub(r"[._]", " ", key))
        self._symbols[key] = symbol
        self.meanings.setdefault(symbol, meaning)
        if key in SYMBOLS and is_public and self.route.form.find(name) is not None:
            self.public_names[symbol] = name
        return symbol

    def name(self, words: object, room: float) -> str:
        """A name as text. One that is wider than `room` gets a number, and is spelt out below."""
        if width(text(words)) <= room:
            return text(words)
        alias = self._aliases.setdefault(str(words), text(f"#{len(self._aliases) + 1}"))
        self.meanings[alias] = f"``{prose(words)}''"
        return alias

    def add_row(self, formula: str, name: str = "") -> None:
        self.rows.append((formula, name and self.name(name, _LONGEST_TAG)))

    def define(self, symbol: str, meaning: str, value: str = "") -> None:
        self.meanings[symbol], self.values[symbol] = meaning, value

    def fresh(self, letter: str) -> str:
        self._count[letter] += 1
        return f"{letter}^{{({self._count[letter]})}}"

    def data(self, low: float, high: float) -> str:
        """A symbol for a coefficient that differs from entry to entry."""
        symbol = self.fresh(r"\theta")
        span = rf"\in [{number(low)}, {number(high)}]"
        self.define(symbol, "given numbers, which vary with their indices", span)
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
            if factor and _is_logarithm(factor) and bits == round(bits, 3) > 0:
                value, factor = bits, factor._replace(text=r"\log_2" + factor.text[3:])
            size = self._named(value, factor.text if factor else "")
        if factor is None:
            is_sum = " + " in size and not size.startswith("(")
            return sign, Tex(size, SUM if is_sum else ATOM if _is_atom(size) else PRODUCT)
        if size == "1":
            return sign, factor
        starts_with_digit = factor.rank > SUM and factor.text[0].isdigit()
        times = Tex(r"@ \cdot ?", PRODUCT) if starts_with_digit else FUNCTIONS["*"]
        return sign, filled(times, [Tex(size), factor])

    def _named(self, value: float, factor: str) -> str:
        for formula, known, beside in self._constants.get(self.part, ()):
            fits = beside == factor or (beside is None and value != 1)
            if fits and math.isclose(value, known, rel_tol=1e-12):
                return re.sub("<(.*?)>", lambda name: self._given(name[1]), formula)
        return r"\tfrac{1}{\ln 2}" if value == 1 / math.log(2) else number(value)

    def _given(self, name: str) -> str:
        symbol = self.symbol(name)
        self.values[symbol] = f"= {number(float(self._known[name]))}"
        return symbol


def _is_logarithm(factor: Tex) -> bool:
    return factor.rank > SUM and factor.text.startswith(r"\ln")


def _is_atom(size: str) -> bool:
    return bool(re.fullmatch(r"[\w.]+", size))
