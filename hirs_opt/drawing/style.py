"""The look that every plot shares, and the one way to write a figure to a file.

Nothing here changes Matplotlib's backend or leaves its settings changed.
"""

import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from hirs_opt.drawing.fonts import lacking, lettering
from hirs_opt.errors import InputError
from hirs_opt.io import files
from hirs_opt.io.text import inert

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's colour-blind-safe palette, less the yellow that vanishes on white."""

MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def series(index: int) -> dict[str, Any]:
    """Keywords for `Axes.plot` that tell curve number `index` from the others, in grey too."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def literal(text: object) -> str:
    """A user's text as a label: a dollar sign starts no formula, and control codes are spelt."""
    return inert(text).replace("$", r"\$")


def letter(artist: Any) -> None:
    """Give each text of finished axes, or of a figure, the fonts that its script needs."""
    texts = [t for t in artist.findobj(Text) if lacking(t.get_text(), t.get_fontfamily())]
    keywords = lettering(text.get_text() for text in texts)
    for text in texts:
        text.set(**keywords)


def new_axes(width: float = 6.0, height: float = 4.0) -> Axes:
    """Axes on a figure that pyplot does not know of, for a file. The size is in inches."""
    return Figure(figsize=(width, height), layout="constrained").add_subplot()


def given_axes(ax: Axes | None) -> Axes:
    """`ax`, or new pyplot axes, which a notebook or `plt.show()` displays."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()


def check_figure_path(path: files.FilePath, *, overwrite: bool) -> Path:
    """Refuse now, before any long work, a path that `save_figure` would refuse."""
    if Path(path).suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"Cannot tell how to draw {path}. End its name with .png or .pdf.")
    return files.check_writable(path, overwrite=overwrite)


def save_figure(figure: Any, path: files.FilePath, *, overwrite: bool, dpi: int = 200) -> None:
    """Write `figure` as PNG or PDF, whole or not at all."""
    target = check_figure_path(path, overwrite=overwrite)
    # Journals refuse Type 3 fonts, and a date would make equal figures differ.
    metadata = {"CreationDate": None} if target.suffix.lower() == ".pdf" else None
    letter(figure)
    image = io.BytesIO()  # Matplotlib's PDF writer hides a full disk behind an error of its own.
    with mpl.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format=target.suffix[1:].lower(), dpi=dpi, metadata=metadata)
    with files.atomic(target, overwrite=overwrite) as scratch:
        scratch.write_bytes(image.getvalue())
