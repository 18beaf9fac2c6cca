"""The figures of the paper's Section V, and a map that it lacks, each with its data."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np

from hirs_opt.core.scenario import Scenario, extensions_in
from hirs_opt.errors import InputError, unknown
from hirs_opt.io import files, style
from hirs_opt.io.progress import progress_bar
from hirs_opt.study.figures import data, draw
from hirs_opt.study.storage import check_output, save_sweep


class Recipe(NamedTuple):
    """The keys that the paper fixes for a study, its table, and its drawings by name."""

    keys: dict[str, Any]
    table: Callable[[Scenario], Any]
    drawings: dict[str, Callable[[Any, Any], None]]


def _comparison(key: str, values: Any, **keys: Any) -> Recipe:
    drawings: Any = {"_capacity": draw.capacity, "_allocation": draw.allocation}
    return Recipe(keys, partial(data.comparison, key=key, values=values), drawings)


# Multiples of the paper's W_act, so that no loose change buys a passive element or two.
_BUDGETS = 5 * np.geomspace(20, 20_000, 241).round()

RECIPES = {
    "accuracy": Recipe({}, data.accuracy, {"": draw.accuracy}),
    "share": Recipe(
        {"budget": 3000, "amplification_power": "15 dBm"}, data.share, {"": draw.share}
    ),
    "budget_los": _comparison("budget", _BUDGETS, rician="los"),
    "budget_rician": _comparison("budget", _BUDGETS, rician="10 dB"),
    "rician": _comparison("rician", "lin:-30dB:30dB:121"),
    "power": _comparison("amplification_power", "lin:-40dBm:20dBm:121", rician="15 dB"),
    "cost_ratio": _comparison(
        "active_cost",
        "lin:1:37:145",
        passive_cost=1,
        rician="15 dB",
        budget=1500,
        tx_power="10 dBm",
    ),
    "architecture": Recipe({"rician": "los"}, data.architecture, {"": draw.architecture}),
}


def write_figures(
    s: Scenario, folder: Path, only: Collection[str], *, overwrite: bool
) -> list[str]:
    """Write each study's CSV, PNG and PDF files into `folder`, and return the figures' names."""
    for name in only:
        if name not in RECIPES:
            raise unknown("figure", name, RECIPES)
    overriding = [key for key in ("rician_bs", "rician_user") if getattr(s, key) is not None]
    if extra := overriding + extensions_in(s):
        raise InputError(f"The paper's figures have no place for {extra[0]}. Remove it.")
    recipes = {name: recipe for name, recipe in RECIPES.items() if name in only or not only}
    names = [name + part for name, recipe in recipes.items() for part in recipe.drawings]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for name in recipes:
        check_output(folder / f"{name}.csv", 0, overwrite=overwrite)
    for name in names:
        for suffix in (".png", ".pdf"):
            files.check_writable(folder / (name + suffix), overwrite=overwrite)

    # Every table comes first, so that a solver's failure leaves no half of a set behind.
    with (
        progress_bar("Solving and drawing", 2 * len(recipes)) as advance,
        mpl.rc_context(draw.LOOK),
    ):
        tables = {}
        for name, recipe in recipes.items():
            tables[name] = recipe.table(s.replace(**recipe.keys))
            advance(1)
        for name, table in tables.items():
            save_sweep(table, folder / f"{name}.csv", overwrite=overwrite)
            for part, drawing in recipes[name].drawings.items():
                ax = style.new_axes(*draw.INCHES)
                drawing(table, ax)
                for suffix in (".png", ".pdf"):
                    path = folder / (name + part + suffix)
                    style.save_figure(ax.figure, path, overwrite=overwrite, dpi=300)
            advance(1)
    return names
