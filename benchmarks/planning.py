"""Every objective on five districts, beside the first release's route and a greedy plan.

A row's time and gap are those of its worst seed. The two comparisons run on the first seed, and
the first release is taken from the repository's history.
"""

import io
import json
import subprocess
import sys
import tempfile
import time
import zipfile
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import hirs_opt as ho
from benchmarks.district import district
from benchmarks.harness import Case, Timed

FIRST_RELEASE = "797a766"
_RELEASE_SCRIPT = """
import json, sys, time
import hirs_opt as ho, hirs_opt.network.cover_search
try:
    network, start = ho.Network(**json.load(sys.stdin)), time.perf_counter()
    plan = ho.plan(network, time_limit=float(sys.argv[1]), baselines=False)
    print(json.dumps([plan.objective_value, plan.bound, time.perf_counter() - start]))
except (ho.InputError, ho.SolverError) as error:
    print(json.dumps("refused" if isinstance(error, ho.InputError) else "no plan"))
"""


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
    """Each seed's network. Max-min has no plan where a user is out of every site's range."""
    for seed in count():
        network = ho.Network(**row.keys(seed))
        if row.is_relative or len(set(network.pairs.user.tolist())) == len(network.users):
            yield network


def planned(row):
    """The gaps, and the first seed's plan, bound and greedy plan."""
    plans, seconds = [], []
    for network in islice(districts(row), 5):
        start = time.perf_counter()
        plans.append(ho.plan(network, time_limit=row.seconds, gap=row.gap, baselines=False))
        seconds.append(time.perf_counter() - start)
    greedy = ho.plan(plans[0].network, method="columns", time_limit=0, baselines=False)
    gaps = [plan.gap / (plan.objective_value if row.is_relative else 1) for plan in plans]
    first = plans[0].objective_value, plans[0].bound, greedy.objective_value
    return Timed((max(gaps), *first), max(seconds))


def released(row):
    """The first release's plan and bound, or a word on why it has none."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(
        ["git", "-C", root, "archive", "--format=zip", FIRST_RELEASE, "hirs_opt"],
        capture_output=True,
        check=False,
    )
    if archive.returncode:
        return "not in this copy's history"
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        try:
            done = subprocess.run(
                [sys.executable, "-c", _RELEASE_SCRIPT, str(row.seconds)],
                input=json.dumps(row.keys(0)),
                cwd=folder,
                capture_output=True,
                text=True,
                timeout=1.5 * row.seconds,
                check=False,
            )
        except subprocess.TimeoutExpired:
            return "overran by half"
    answer = "crashed" if done.returncode else json.loads(done.stdout.splitlines()[-1])
    return answer if isinstance(answer, str) else Timed(answer[:2], answer[2])


def _is_sound(ours, theirs):
    """No route's plan beats another's bound."""
    _, value, bound, greedy = ours
    other, other_bound = (value, None) if isinstance(theirs, str) else theirs
    return max(value, greedy, other) <= min(bound, other_bound or bound) + 1e-6


def _note(row, ours):
    gap, value, bound, greedy = ours
    asked = "proven" if row.gap is None else row.words(row.gap)
    verdict = "met" if gap <= (row.gap or 1e-6) else "MISSED"
    return (
        f"gap {row.words(gap)}, {asked} {verdict}; {value:.6g} ≤ {bound:.6g}, greedy {greedy:.6g}"
    )


def _release_note(theirs):
    if isinstance(theirs, str):
        return f"first release: {theirs}"
    bound = "no bound" if theirs[1] is None else f"bound {theirs[1]:.6g}"
    return f"first release: {theirs[0]:.6g}, {bound}"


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
    ho.plan(ho.Network(**district(6, 12), max_users=3), baselines=False)


_SUM, _COVERAGE = {"objective": "sum"}, {"objective": "coverage", "target_capacity": 14}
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
    Row("Weighted sum", (200, 1000), _SUM, 0.01, 60),
    Row("Coverage at 14", (200, 1000), _COVERAGE, 0.01, 60),
    Row("Max-min", (2000, 5000), {}, 0.25, 60),
]
CASES = [
    *(
        Case(
            f"{row.what}, {row.size[0]:,} sites and {row.size[1]:,} users",
            partial(planned, row),
            partial(released, row),
            check=_is_sound,
            note=partial(_note, row),
            baseline_note=_release_note,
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
