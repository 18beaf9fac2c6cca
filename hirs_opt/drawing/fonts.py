"""Find installed fonts for names in scripts that Matplotlib's own font lacks."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties, fontManager

from hirs_opt.errors import shown
from hirs_opt.legible import Message

# It has a box for every character. Once it is asked for by name, Matplotlib stops warning of each.
_LAST_RESORT = "Last Resort"
_REGULAR = (400, "normal", "regular", 500, "medium")


def lettering(texts: Iterable[object]) -> dict[str, Any]:
    """Keywords for `Axes.text` with which all of `texts` show, and one warning if some cannot."""
    names = list(map(str, texts))
    families = list(FontProperties().get_family())
    missing = lacking("".join(names), families)
    if missing:
        _add_new_fonts()
        regular = (f for f in fontManager.ttflist if f.style == "normal" and f.weight in _REGULAR)
        installed = sorted({font.name for font in regular}, key=_preference)
        boxes = [family for family in installed if _LAST_RESORT in family]
        others = [family for family in installed if family not in boxes]
        while missing:
            best = min(others, key=lambda family: len(lacking(missing, [family])))
            if lacking(missing, [best]) == missing:
                _warn(next(name for name in names if missing.intersection(name)))
                return {"fontfamily": families + boxes}
            families.append(best)
            missing = lacking(missing, [best])
    return {"fontfamily": families}


def _warn(name: str) -> None:
    note = (
        f"No installed font has every character of {shown(name, 30)}, so the plot shows boxes for "
        "some. Install a font for that script, such as Noto Sans."
    )
    warnings.warn(Message(note), stacklevel=4)


def _preference(family: str) -> tuple[bool, bool, str]:
    return "Sans" not in family, "Mono" in family, family


def lacking(characters: Iterable[str], families: Iterable[str]) -> set[str]:
    """Those of `characters` that no font of `families` has."""
    missing = {c for c in set(characters) if not c.isascii() and c.isprintable()}
    for family in families:
        if missing:
            with suppress(ValueError, RuntimeError, OSError):  # A font may be gone, or damaged.
                wanted = FontProperties(family=[family])
                path = font_manager.findfont(wanted, fallback_to_default=False)
                font = font_manager.get_font(path)
                missing = {c for c in missing if not font.get_char_index(ord(c))}
    return missing


@cache
def _add_new_fonts() -> None:
    """Matplotlib lists the system's fonts once, and never sees one that is installed later."""
    known = {font.fname for font in fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(Exception):
            fontManager.addfont(path)
