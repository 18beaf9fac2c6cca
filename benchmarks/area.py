"""Covering an area with the town's radio: the town itself, and a generated city."""

from functools import partial
from pathlib import Path

import numpy as np
import shapely
from scipy import ndimage
from shapely import affinity

import hirs_opt as ho
from benchmarks.harness import Case
from tests.geometry import towns

TOWN = Path(__file__).parents[1] / "examples" / "town.toml"
GAP = 0.01

BUILDINGS = 446
PLOTS = 21, 34
PLOT = 48.5
"""Metres. With the two above, this gives the size of central Helsinki."""


def city(seed=0):
    """The keys of a city in plain metres: quarters of blocks between parks, and one tower."""
    rng = np.random.default_rng(seed)
    appeal = ndimage.gaussian_filter(rng.normal(size=PLOTS), 2.5)
    chosen = np.argsort(-appeal, axis=None)[:BUILDINGS]
    middles = (np.column_stack(np.unravel_index(chosen, PLOTS)) + 0.5) * PLOT
    outlines = []
    for middle in middles + rng.uniform(-3, 3, middles.shape):
        half = rng.uniform(13.5, 20.5, 2)
        block = shapely.box(*middle - half, *middle + half)
        outlines.append(affinity.rotate(block, rng.uniform(-6, 6)))
    heights = rng.uniform(9, 24, BUILDINGS)
    tower = np.argmin(np.hypot(*(middles - np.multiply(PLOTS, PLOT) * (0.2, 0.25)).T))
    heights[tower] = 70
    outlines[tower] = shapely.Point(middles[tower]).buffer(4, quad_segs=2)
    return {
        "crs": "local",
        "buildings": towns.collection(outlines, [{"height": h} for h in heights.tolist()]),
        "base_station": [*middles[tower], 73],
        "candidates": {"spacing": 25, "height": 10, "opening_cost": 1000},
        "max_range": 150,
        "budget": 60000,
    }


def network(spacing, place=dict):
    """The town's file, with this grid, and the keys from `place` over its own."""
    return ho.Network.load(TOWN, area={"spacing": spacing}, **place())


def covered(spacing, place=dict):
    """Reading, sight lines and the plan: the points, the share covered, and the relative gap."""
    plan = ho.plan(network(spacing, place), gap=GAP, baselines=False, progress=False)
    points = len(plan.network.users)
    return points, plan.objective_value / points, plan.gap / plan.objective_value


def _note(answer):
    return "{:,} points, {:.1%} covered, gap {:.2%}".format(*answer)


_SHARED = {
    "check": lambda ours, _: ours[2] <= GAP,
    "note": _note,
    "warm_up": partial(covered, 150),
    "repeats": 1,
}
_CITY = {"max_seconds": 90, "max_megabytes": 2000, **_SHARED}
CASES = [
    Case("The town's area at 5 m, to 1 %", partial(covered, 5), max_seconds=15, **_SHARED),
    Case("A city's area at 10 m, to 1 %", partial(covered, 10, city), **_CITY),
    Case("A city's area at 5 m, to 1 %", partial(covered, 5, city), **_CITY),
]
