"""Run a user's Python file, for the functions and claims that it defines."""

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from hirs_opt.errors import InputError


def run_script(path: str | Path) -> dict[str, Any]:
    """The file's names. As under `python FILE`, it can import the modules beside it."""
    folder = str(Path(path).resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # Last, so that no file there stands in for a library.
    try:
        return runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        place = f"{path}{lines[-1] if lines else ''}"
        raise InputError(f"Cannot run {place}: {type(error).__name__}: {error}") from None
