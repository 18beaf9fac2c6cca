"""Every objective on five districts, beside the greedy plan that `time_limit=0` gives.

A row's time and gap are those of its worst seed. The greedy plan is for the first seed.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import hirs_opt as ho
from benchmarks.district import district
from benchmarks.harness import Case, Timed
from hirs_opt.plans import objectives


class Row(NamedTuple):
    what: str
    size: tuple[int, int]
    changes: dict
    gap: float | None
    seconds: float

    def keys(self, seed):
        changes = dict(self.changes)
        return district(*self.size, seed, direct=changes.pop("direct", False)) | changes

    @property
    def is_relative(self):
        return "objective" in self.changes

    def words(self, gap):
        return f"{100 * gap:.2g} %" if self.is_relative else f"{gap:.2g} bit/s/Hz"


def districts(row):
    """Each seed's network. To serve all, every user must be in range of some site."""
    for seed in count():
        network = ho.Network(**row.keys(seed))
        if not (network.serves_all and network.unreachable()):
            yield network


def planned(row):
    """The widest gap, and the first seed's plan and bound."""
    plans, seconds = [], []
    for network in islice(districts(row), 5):
        start = time.perf_counter()
        plans.append(ho.plan(network, time_limit=row.seconds, gap=row.gap, baselines=False))
        seconds.append(time.perf_counter() - start)
    gaps = [plan.gap / (plan.objective_value if row.is_relative else 1) for plan in plans]
    first = plans[0].objective_value, plans[0].bound
    return Timed((max(gaps), *first), max(seconds))


def greedy(row):
    network, start = next(districts(row)), time.perf_counter()
    plan = ho.plan(network, method="columns", time_limit=0, baselines=False)
    return Timed((plan.objective_value, plan.bound), time.perf_counter() - start)


def _is_sound(row, ours, theirs):
    """Neither plan beats the other's bound."""
    sign = 1 if objectives.named(row.changes.get("objective", "max-min")).maximised else -1
    return max(sign * ours[1], sign * theirs[0]) <= min(sign * ours[2], sign * theirs[1]) + 1e-6


def _note(row, ours):
    gap, value, bound = ours
    asked = "proven" if row.gap is None else row.words(row.gap)
    verdict = "met" if gap <= (row.gap or 1e-6) else "MISSED"
    return f"gap {row.words(gap)}, {asked} {verdict}; {value:.6g}, bound {bound:.6g}"


def command(objective):
    """`hirs-opt plan` with no flags, from a cold start."""
    target = {"min-cost": 13, "coverage": 14}.get(objective)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "district.toml"
        ho.Network(**district(50, 200), objective=objective, target_capacity=target).save(path)
        arguments = [sys.executable, "-m", "hirs_opt", "plan", path]
        done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    return done.stdout.splitlines()[1].removeprefix("Status: ")


def warm_up():
    network = ho.Network(**district(6, 12))
    ho.plan(network.replace(max_users=3), baselines=False)
    ho.build(network).solve()  # This loads Pyomo, and starts the solver's process.


_SUM, _COVERAGE = {"objective": "sum"}, {"objective": "coverage", "target_capacity": 14}
_THROUGHPUT = {"objective": "throughput"}
_CROWDED_COVERAGE = _COVERAGE | {"target_capacity": 13, "max_users": 7}
_CROWDED_COVERAGE |= {"total_amplification_power": "6.3 mW"}
_CROWDED_COST = {"objective": "min-cost", "target_capacity": 8.5, "max_users": 8}
ROWS = [
    Row("Weighted sum", (50, 200), _SUM, 0.005, 30),
    Row("Coverage at 14", (50, 200), _COVERAGE, 0.005, 30),
    Row("Max-min", (50, 200), {}, None, 30),
    Row("Max-min with direct links", (50, 200), {"direct": True}, 0.02, 30),
    Row(
        "Max-min with a pool of 8 dBm", (50, 200), {"total_amplification_power": "8 dBm"}, 0.02, 30
    ),
    Row("Max-min with tiles of 64", (50, 200), {"tile_size": 64}, None, 30),
    Row("Max-min with 6 users a site", (20, 60), {"max_users": 6}, 0.02, 30),
    Row("Throughput", (50, 200), _THROUGHPUT, 0.005, 30),
    Row("Coverage at 13 with 7 users a site and a pool", (50, 200), _CROWDED_COVERAGE, 0.03, 60),
    Row("Least cost at 8.5 with 8 users a site", (200, 1000), _CROWDED_COST, 0.03, 60),
    Row("Throughput", (200, 1000), _THROUGHPUT, 0.01, 60),
    Row("Weighted sum", (200, 1000), _SUM, 0.01, 60),
    Row("Coverage at 14", (200, 1000), _COVERAGE, 0.01, 60),
    Row("Max-min", (2000, 5000), {}, 0.25, 60),
]
CASES = [
    *(
        Case(
            f"{row.what}, {row.size[0]:,} sites and {row.size[1]:,} users",
            partial(planned, row),
            partial(greedy, row),
            check=partial(_is_sound, row),
            note=partial(_note, row),
            baseline_note=lambda theirs: f"greedy {theirs[0]:.6g}",
            max_seconds=1.1 * row.seconds,
            max_megabytes=2000,
            warm_up=warm_up,
            repeats=1,
        )
        for row in ROWS
    ),
    *(
        Case(
            f"`hirs-opt plan` for {objective}, 50 sites and 200 users, with baselines",
            partial(command, objective),
            note=str,
            max_seconds=60,
            repeats=1,
        )
        for objective in ("max-min", "min-cost", "coverage", "sum")
    ),
]
