"""Text that any console can print: what its encoding lacks is spelt out, as alpha or <=."""

import codecs
import re
import sys
import unicodedata

_SYMBOLS = {
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "±": "+/-", "∞": "inf", "∈": "in",
    "·": "*", "×": "x", "√": "sqrt", "Σ": "sum ", "∑": "sum ", "∏": "prod ", "‖": "||",
    "−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "→": "->", "←": "<-", "↔": "<->",
    "‘": "'", "’": "'", "“": '"', "”": '"', "°": " deg", "µ": "u", "λ": "lambda",
    "\u0303": "~", "…": "...", "\u0304": "_bar", "\u0302": "^",
}  # fmt: skip
_GREEK_WORD = re.compile("[Ά-ώ]{4}")
SPELL = "hirs_opt.spell"
"""The name of the codec error handler that spells characters out."""


def _spelt(symbol: str) -> str:
    if symbol in _SYMBOLS:
        return _SYMBOLS[symbol]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(symbol, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", symbol) if not unicodedata.combining(c)
    )
    if plain and plain.isascii():
        form = unicodedata.decomposition(symbol).partition(" ")[0]
        return {"<super>": "^", "<sub>": "_"}.get(form, "") + plain
    return ascii(symbol)[1:-1]


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    run = error.object[error.start : error.end]
    # A name in Greek is not a product of symbols.
    return ascii(run)[1:-1] if _GREEK_WORD.search(run) else "".join(map(_spelt, run)), error.end


codecs.register_error(SPELL, _spell)


def legible(text: str) -> str:
    """`text`, with each character that standard output cannot encode spelt in ASCII."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return text.encode(encoding, SPELL).decode(encoding)
    except (LookupError, TypeError):  # A stand-in for the stream, which names no real encoding.
        return str.__str__(text)


class Message(str):
    """A string, such as a warning, that keeps its symbols and still prints on any console."""

    __slots__ = ()

    def __str__(self) -> str:
        return legible(self)

    def __repr__(self) -> str:
        return legible(super().__repr__())
