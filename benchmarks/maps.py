"""Sight lines among buildings: against Shapely a pair at a time, and as the town grows."""

import time
from functools import partial

import numpy as np
import shapely

import hirs_opt as ho
from benchmarks.harness import Case, Timed
from tests.geometry import towns

NODES = 1000
SAMPLED_SITES = 40
"""Shapely takes these sites' lines only, and its time is scaled to all the sites."""


def _inputs(n_buildings, nodes):
    outlines, heights, width = towns.town(n_buildings)
    rng = np.random.default_rng(1)
    sites = towns.outdoors(rng, nodes, outlines, heights, width, [6, 10, 25, 40])
    return outlines, heights, sites, towns.outdoors(rng, nodes, outlines, heights, width, [1.5])


def network(n_buildings, nodes=NODES):
    """All of `Network`, from reading the GeoJSON to the gains of the clear hops."""
    keys = towns.keys_of(*_inputs(n_buildings, nodes))
    start = time.perf_counter()
    pairs = ho.Network(**keys).pairs
    seconds = time.perf_counter() - start
    clear = np.zeros((nodes, nodes), dtype=bool)
    clear[pairs.site, pairs.user] = True
    return Timed(clear, seconds)


def pair_by_pair(n_buildings):
    outlines, heights, sites, users = _inputs(n_buildings, NODES)
    tree, start = shapely.STRtree(outlines), time.perf_counter()
    clear = [[towns.is_clear(tree, heights, a, b) for b in users] for a in sites[:SAMPLED_SITES]]
    return Timed(np.array(clear), (time.perf_counter() - start) * NODES / SAMPLED_SITES)


def _note(clear):
    return f"{clear.mean():.1%} clear"


_SHARED = {"note": _note, "warm_up": partial(network, 4, 2), "max_megabytes": 1000, "repeats": 2}
CASES = [
    Case(
        f"A million sight lines, 500 buildings, against Shapely on {SAMPLED_SITES},000 of them",
        partial(network, 500),
        partial(pair_by_pair, 500),
        check=lambda ours, theirs: np.array_equal(ours[:SAMPLED_SITES], theirs),
        speed_up=10,
        **_SHARED,
    ),
    Case(
        "A million sight lines, 5,000 buildings, against 500",
        partial(network, 5000),
        partial(network, 500),
        speed_up=1 / 12,
        **_SHARED,
    ),
]
