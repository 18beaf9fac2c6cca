"""Chains at budget 3000, beside SCIP on the rows of the explicit model.

SCIP stops at the target's time or after `SCIP_SECONDS`, which can only understate the speed-up.
Each row gives the gap that it had left then.
"""

import math
import time
from functools import cache, partial

import numpy as np

import hirs_opt as ho
from benchmarks.harness import Case, Timed
from tests.chains.brute_force import line

SCIP_SECONDS = 20
HOPS = {2: [40, 30, 20], 3: [40, 30, 30, 20], 4: [40, 30, 30, 30, 20]}


def given(length, rician):
    network = line(HOPS[length], rician=rician)
    return network, [site.name for site in network.sites]


@cache
def scattered(rician):
    """Fifty sites in a square, with the base station and the user at opposite corners."""
    places = np.random.default_rng(0).uniform(0, 150, (50, 2))
    sites = [{"name": f"s{i}", "position": place} for i, place in enumerate(places)]
    users = [{"name": "u", "position": [150, 150]}]
    return ho.Network(base_station=[0, 0], sites=sites, users=users, rician=rician), None


@cache
def walled():
    """Fifty sites in a smaller square, with short hops, where many routes are nearly equal."""
    places = np.random.default_rng(2).uniform(0, 100, (50, 2))
    sites = [{"name": f"s{i}", "position": place} for i, place in enumerate(places)]
    hidden = [["bs", site["name"]] for site in sites if np.hypot(*site["position"]) > 40]
    keys = {"users": [{"name": "u", "position": [100, 100]}], "max_range": 60, "blocked": hidden}
    return ho.Network(base_station=[0, 0], sites=sites, **keys), None


def search(make, gap):
    network, through = make()
    found = ho.chain(network, "u", through=through, gap=gap, time_limit=60, baselines=False)
    return found.capacity, found.bound


def scip(make, seconds):
    """With no route given, SCIP gets the best one for nothing, and has only that to solve."""
    network, through = make()
    through = through or ho.chain(network, "u", gap=0.5, baselines=False).through
    model, start = ho.build(network, "chain", user="u", through=through), time.perf_counter()
    try:
        found = model.solve(solver="scip", time_limit=seconds)
        answer = found.capacity, math.inf if found.bound is None else found.bound
    except ho.SolverError:
        answer = 0.0, math.inf
    return Timed(answer, time.perf_counter() - start)


def _is_sound(gap, ours, theirs):
    """The gap is met, and neither's design beats the other's bound."""
    return ours[1] - ours[0] <= (gap or 1e-6) and theirs[0] <= ours[1] and ours[0] <= theirs[1]


def _case(what, make, gap, seconds):
    return Case(
        what,
        partial(search, make, gap),
        partial(scip, make, min(seconds, SCIP_SECONDS)),
        check=partial(_is_sound, gap),
        note=lambda ours: f"gap {ours[1] - ours[0]:.0e}",
        baseline_note=lambda theirs: f"SCIP's gap {theirs[1] - theirs[0]:.2g}",
        max_seconds=seconds,
        max_megabytes=1000,
        warm_up=partial(search, partial(given, 2, math.inf), 10),
        repeats=1,
    )


CASES = [
    case
    for fading, rician in (("line of sight", math.inf), ("K = 10 dB", 10))
    for case in (
        _case(f"Chain of 2 surfaces, {fading}", partial(given, 2, rician), None, 2),
        _case(f"Chain of 3 surfaces, {fading}", partial(given, 3, rician), 1e-3, 10),
        _case(f"Chain of 4 surfaces, {fading}", partial(given, 4, rician), 0.01, 60),
        _case(
            f"Best route of up to 3 among 50 sites, {fading}", partial(scattered, rician), 0.02, 60
        ),
    )
]
CASES.append(_case("Best route of up to 3 among 50 close sites, K = 10 dB", walled, 0.02, 60))
