"""Turn the bytes of a user's file into text, and say so where the encoding is a guess."""

import codecs
import re
from itertools import pairwise
from typing import NamedTuple

from hirs_opt.errors import InputError, shown

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

# The letters beyond ASCII that each language uses. A word read in the wrong code page seldom keeps
# to one language. Statistical detectors need far more text than a few names give them.
_WESTERN = "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúü áâãàçéêíóôõú àèéìòóùíïüç åäöæøéšž áðéíóúýþæö"
_CODE_PAGES = {
    "Windows-1252": _WESTERN,
    "Windows-1250": "áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž ąćęłńóśźż áéíóöőúüű čćđšž ăâîşţ äöüß",
    "Windows-1254": "âçğıİîöşûü",
    "Windows-1257": "ąčęėįšųūž āčēģīķļņšūž äöõüšž",
    "CP850": _WESTERN,
    "Mac-Roman": _WESTERN,
}
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_PUNCTUATION = re.compile("[\xa0‘’“”„«»–—…°µ²·×±©®€]|£$")
# What another script, or damaged UTF-8, looks like in Windows-1252.
_NOT_LATIN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\xa0-\xbf]")
_SAMPLE = 2000


class Decoded(NamedTuple):
    """Text with its line ends as "\\n", and a warning ("" if none) about its encoding."""

    text: str
    doubt: str


def decode(data: bytes, name: str, *, guess: bool = True, comments: bool = False) -> Decoded:
    """Unicode, or a Latin code page if we may `guess`. With `comments`, anything may follow #."""
    marked = _marked(data)
    try:
        text, doubt = data.decode(marked or "utf-8"), ""
    except UnicodeDecodeError as error:
        if marked or not guess:
            raise InputError(
                f"{name} is not a text file, or is damaged: byte {error.start:,} is not "
                f"{(marked or 'utf-8').upper()}. Save it as UTF-8 text."
            ) from None
        text, doubt = ("\0", "") if b"\0" in data else _guess(data, name, comments)
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged. Save it as UTF-8 text.")
    return Decoded(text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), doubt)


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 with no mark: its first character is ASCII.
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def _guess(data: bytes, name: str, comments: bool) -> Decoded:
    body = re.sub(rb"#[^\r\n]*", b"", data) if comments else data
    words = [word for word in dict.fromkeys(_WORD.findall(body)) if not word.isascii()]
    fitting = [page for page in _CODE_PAGES if all(_fits(w, page) for w in words[:_SAMPLE])]
    if not fitting or re.search(rb"[\xc2\xc3][\xa0-\xbf]", body):
        unreadable = _NOT_LATIN.search(body) or re.search(rb"[\x81\x8d\x8f\x90\x9d]", body)
        if unreadable:
            line = len(body[: unreadable.end()].splitlines())
            raise InputError(f"{name}, line {line}: the encoding is unclear. Save it as UTF-8.")
    page = fitting[0] if fitting else "Windows-1252"
    doubtful = words
    if fitting[:1] == ["Windows-1252"]:
        doubtful = [w for w in words[:_SAMPLE] if len({w.decode(other) for other in fitting}) > 1]
    text = data.decode(page, "replace")
    if not doubtful:
        return Decoded(text, "")
    return Decoded(
        text,
        f"{name} is not UTF-8, so its encoding is a guess: {page}, which gives "
        f"{shown(doubtful[0].decode(page, 'replace'))}. If names look wrong, save it as UTF-8.",
    )


def _fits(word: bytes, page: str) -> bool:
    """Whether `word`, read in the code page, could be written in one of that page's languages."""
    for part in _PUNCTUATION.split(word.decode(page, "replace")):
        letters = {c if c == "İ" else c.lower() for c in part if not c.isascii()}
        if not any(letters <= set(alphabet) for alphabet in _CODE_PAGES[page].split()):
            return False
        if any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(part)):
            return False
        if len(part) > 1 and len(part) == sum(not c.isascii() for c in part):
            return False
    return True
