"""The figures of the paper's Section V, and a map that it lacks, each with its data."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np

from hirs_opt.core.scenario import Scenario, extensions_in, is_unplaced, read_value
from hirs_opt.drawing import figures, style
from hirs_opt.errors import InputError, unknown
from hirs_opt.io import files
from hirs_opt.io.progress import progress_bar
from hirs_opt.study.figures import data
from hirs_opt.study.storage import check_output, save_sweep


class Recipe(NamedTuple):
    """The keys that the paper fixes for a study, those that it varies, its table and its drawings.

    A drawing goes by the end of its file's name, and comes with its number in the paper.
    """

    keys: dict[str, Any]
    varied: tuple[str, ...]
    table: Callable[[Scenario], Any]
    drawings: dict[str, tuple[Callable[[Any], Any], str | None]]


def _comparison(numbers: tuple[str, str], key: str, values: Any, **keys: Any) -> Recipe:
    drawings: Any = {"_capacity": (figures.capacity, numbers[0])}
    drawings |= {"_allocation": (figures.allocation, numbers[1])}
    return Recipe(keys, (key,), partial(data.comparison, key=key, values=values), drawings)


# Multiples of the paper's W_act, so that no loose change buys a passive element or two.
_BUDGETS = 5 * np.geomspace(20, 20_000, 241).round()

RECIPES = {
    "accuracy": Recipe({}, ("rician",), data.accuracy, {"": (figures.accuracy, "3")}),
    "share": Recipe(
        {"budget": 3000, "amplification_power": "15 dBm"},
        ("rician",),
        data.share,
        {"": (figures.share, "4")},
    ),
    "budget_los": _comparison(("5(a)", "6(a)"), "budget", _BUDGETS, rician="los"),
    "budget_rician": _comparison(("5(b)", "6(b)"), "budget", _BUDGETS, rician="10 dB"),
    "rician": _comparison(("7(a)", "7(b)"), "rician", "lin:-30dB:30dB:121"),
    "power": _comparison(
        ("8(a)", "8(b)"), "amplification_power", "lin:-40dBm:20dBm:121", rician="15 dB"
    ),
    "cost_ratio": _comparison(
        ("9(a)", "9(b)"),
        "active_cost",
        "lin:1:37:145",
        passive_cost=1,
        rician="15 dB",
        budget=1500,
        tx_power="10 dBm",
    ),
    "architecture": Recipe(
        {"rician": "los"},
        ("budget", "amplification_power"),
        data.architecture,
        {"": (figures.architecture, None)},
    ),
}


def _chosen(only: Collection[str]) -> dict[str, Recipe]:
    for name in only:
        if name not in RECIPES:
            raise unknown("figure", name, RECIPES)
    return {name: recipe for name, recipe in RECIPES.items() if name in only or not only}


def sources(only: Collection[str]) -> dict[str, str]:
    """Which of the paper's figures each one is, by its name."""
    return {
        name + part: f"The paper's Fig. {number}" if number else "Not in the paper"
        for name, recipe in _chosen(only).items()
        for part, (_, number) in recipe.drawings.items()
    }


def overridden(s: Scenario, given: Collection[str], only: Collection[str]) -> list[str]:
    """A warning for each of the keys `given` that some figure does not take from the user."""
    found = []
    for key in given:
        studies: dict[str, list[str]] = {}
        for name, recipe in _chosen(only).items():
            if key in recipe.varied:
                studies.setdefault("varied", []).append(name)
            elif key in recipe.keys and read_value(key, recipe.keys[key]) != getattr(s, key):
                studies.setdefault(f"fixed at {recipe.keys[key]}", []).append(name)
        if studies:
            ways = "; ".join(f"{way} in {', '.join(names)}" for way, names in studies.items())
            found.append(f"Your {key} is overridden: it is {ways}.")
    return found


def write_figures(
    s: Scenario, folder: Path, only: Collection[str], *, overwrite: bool
) -> list[str]:
    """Write each study's CSV, PNG and PDF files into `folder`, and return the figures' names."""
    recipes, names = _chosen(only), sources(only)
    overriding = [key for key in ("rician_bs", "rician_user") if getattr(s, key) is not None]
    if extra := overriding + extensions_in(s):
        raise InputError(f"The paper's figures have no place for {extra[0]}. Remove it.")
    if is_unplaced(s):
        raise InputError("The paper's figures have a fixed surface. Give position, or remove span.")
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
        mpl.rc_context(figures.LOOK),
    ):
        tables = {}
        for name, recipe in recipes.items():
            tables[name] = recipe.table(s.replace(**recipe.keys))
            advance(1)
        for name, table in tables.items():
            save_sweep(table, folder / f"{name}.csv", overwrite=overwrite)
            for part, (drawing, _) in recipes[name].drawings.items():
                figure = drawing(table)
                figures.entitle(figure, table, names[name + part])
                for suffix in (".png", ".pdf"):
                    path = folder / (name + part + suffix)
                    style.save_figure(figure, path, overwrite=overwrite, dpi=300)
                    figure.set_layout_engine(None)  # One layout serves both files.
            advance(1)
    return list(names)
