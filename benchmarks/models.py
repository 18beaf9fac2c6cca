"""One surface: enumeration, the MINLP, P3 and the command's start-up."""

import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import hirs_opt as ho
from benchmarks.harness import Case, Timed
from hirs_opt.core.link import Link
from tests import oracle

# Here SNR is nearly flat in the active count, which defeats a first-order bound.
FLAT = {"rician": "los", "alpha_max": 5, "amplification_power": "25 dBm", "user_distance": 500}
FLAT |= {"amplifier_noise": "-100 dBm"}
SHARED = {"shared_power": "18 dBm", "budget": 30000, "user_distance": 33, "rician": 1}


def load_solvers() -> None:
    ho.solve(ho.Scenario(budget=10), method="minlp")
    ho.solve(ho.Scenario(), "p3", n_active=2, n_passive=2)


def capacity(method: str, **keys: Any) -> float:
    result = ho.solve(ho.Scenario(**keys), method=method)
    return result.capacity if result.status == "optimal" else float("nan")


def every_count(**keys: Any) -> float:
    """Each active count at its best α, vectorised in chunks."""
    s = ho.Scenario(**keys)
    link = Link.of(s)
    counts = np.arange(min(s.budget // s.active_cost, link.most_active()) + 1)
    chunks = np.array_split(counts, len(counts) // 20_000 + 1)
    best = max(link.best_snr(a, s.budget - s.active_cost * a).max() for a in chunks)
    return float(np.log2(1 + best))


def minlp_median() -> Timed:
    errors, times = [], []
    for seed in range(300):
        s = oracle.random_scenario(seed)
        start = time.perf_counter()
        result = ho.solve(s, method="minlp")
        times.append(time.perf_counter() - start)
        errors.append(abs(result.capacity - oracle.best(s)) + (result.status != "optimal"))
    return Timed(max(errors), statistics.median(times))


def socp_for_each_count(budget: int) -> float:
    """P3 over each element's gain, in one SOCP by Charnes and Cooper's change of variables."""
    import cvxpy as cp

    link = Link.of(ho.Scenario())
    best = link.snr(0, budget, 1)
    for a in range(1, budget // 5 + 1):
        p, unit = budget - 5 * a, min(link.alpha_max**2, link.power / a)
        amplitude = link.coherent * (a * np.sqrt(unit) + p)
        u, w, t, y = cp.Variable(a), cp.Variable(), cp.Variable(), cp.Variable(a + 1)
        x = cp.hstack([u, w])
        weights = link.coherent * np.append(np.full(a, np.sqrt(unit)), p) / amplitude
        scattered = link.scattered * (unit * cp.sum(u) + p * w) / amplitude**2
        rows = [
            w + link.noise * unit * cp.sum(u) == 1,
            cp.sum(u) / a <= link.power / (unit * a) * w,
            u >= link.alpha_min**2 / unit * w,
            u <= link.alpha_max**2 / unit * w,
            t <= weights @ y,
            cp.SOC(x + t, cp.vstack([2 * y, x - t]), axis=0),
        ]
        value = cp.Problem(cp.Maximize(t + scattered), rows).solve(solver=cp.CLARABEL)
        best = max(best, value * amplitude**2)
    return float(np.log2(1 + best))


def unequal(size: int) -> float:
    bs_scale, user_scale = np.random.default_rng(0).lognormal(0, 0.5, (2, size))
    s = ho.Scenario(budget=1e6, amplification_power=f"{size / 2000} mW")
    r = ho.solve(s, "p3", n_active=size, n_passive=500, bs_scale=bs_scale, user_scale=user_scale)
    return r.capacity if r.status == "optimal" else float("nan")


def clarabel_alone(size: int) -> Timed:
    """The sum of the solve times that Clarabel reports for the same call."""
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    real, times = SolvingChain.solve_via_data, []

    def recorded(*args: Any, **kwargs: Any) -> Any:
        raw = real(*args, **kwargs)
        times.append(raw.solve_time)
        return raw

    with mock.patch.object(SolvingChain, "solve_via_data", recorded):
        return Timed(unequal(size), sum(times))


def command(*settings: str) -> float:
    program = Path(sys.executable).with_name("hirs-opt")
    arguments = [str(program), "solve", "--method", "enumeration", *settings]
    output = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    return float(output.split("bit/s/Hz")[0].split()[-1])


def import_the_libraries() -> None:
    subprocess.run([sys.executable, "-c", "import cvxpy, pyomo.environ"], check=True)


def same(ours: float, theirs: float) -> bool:
    return abs(ours - theirs) <= 1e-6


def enumeration(label: str, budget: float, keys: dict[str, Any], **targets: Any) -> Case:
    return Case(
        f"Enumeration at budget {budget:.0e}{label}, against trying every count".replace(
            "e+0", "e"
        ),
        partial(capacity, "enumeration", budget=budget, **keys),
        partial(every_count, budget=budget, **keys),
        same,
        **targets,
    )


CASES = [
    enumeration("", 1e6, {}, max_seconds=0.2, max_megabytes=200),
    enumeration("", 1e7, {}, max_megabytes=500),
    enumeration(", flat case", 1e6, FLAT, max_seconds=0.2, max_megabytes=200),
    enumeration(", flat case", 1e7, FLAT, max_megabytes=500),
    Case(
        "MINLP, median of 300 random scenarios",
        minlp_median,
        check=lambda error, _: error <= 1e-6,
        max_seconds=0.1,
        warm_up=load_solvers,
        repeats=1,
    ),
    Case(
        "MINLP at budget 3000 with building, against an SOCP for each count",
        partial(capacity, "minlp"),
        partial(socp_for_each_count, 3000),
        same,
        speed_up=100,
        warm_up=load_solvers,
    ),
    Case(
        "MINLP at budget 30,000",
        partial(capacity, "minlp", budget=30000),
        check=lambda ours, _: same(ours, every_count(budget=30000)),
        warm_up=load_solvers,
    ),
    Case(
        "Energy efficiency with shared power, against capacity",
        partial(capacity, "minlp", **SHARED, maximize="energy_efficiency", circuit_power="10 mW"),
        partial(capacity, "minlp", **SHARED),
        lambda efficient, most: efficient < most,
        speed_up=1,
        warm_up=load_solvers,
    ),
    *(
        Case(
            f"P3 with {size:,} unequal elements, against Clarabel's own time",
            partial(unequal, size),
            partial(clarabel_alone, size),
            same,
            speed_up=1 / 1.5 if size == 10_000 else None,
            warm_up=load_solvers,
        )
        for size in (10_000, 100_000)
    ),
    Case(
        "`hirs-opt solve --method enumeration`, against importing CVXPY and Pyomo",
        command,
        import_the_libraries,
        lambda ours, _: same(ours, every_count()),
        speed_up=1 / 0.7,
        repeats=5,
    ),
    Case(
        "The same command at budget 30,000",
        partial(command, "--set", "budget=30000"),
        check=lambda ours, _: same(ours, every_count(budget=30000)),
    ),
]
