"""Sweeps over amplification power and user distance, by enumeration and by the MINLP."""

import itertools
from functools import partial
from typing import Any

import numpy as np

import hirs_opt as ho
from benchmarks.harness import Case


def axes(points: int) -> tuple[Any, Any]:
    """Powers in dBm and distances in metres."""
    return np.linspace(-20, 20, points // 100), np.linspace(5, 200, 100)


def sweep(points: int, budget: float, **options: Any) -> Any:
    over = dict(zip(("amplification_power_dbm", "user_distance"), axes(points), strict=True))
    table = ho.sweep(ho.Scenario(budget=budget), over, progress=False, **options)
    return np.where(table["status"].to_numpy() == "optimal", table["capacity"].to_numpy(), np.nan)


def papers_search(points: int, budget: float, every: int = 1) -> Any:
    """At each point, the best count at full power. NaN where that design's α breaks its bounds."""
    s = ho.Scenario(budget=budget)
    bs_gain, los = s.reference_gain / s.bs_distance**2, (s.rician / (s.rician + 1)) ** 2
    a = np.arange(1, budget // s.active_cost + 1)
    root, p = np.sqrt(a), (budget - s.active_cost * a) // s.passive_cost
    scattered, passive = (1 - los) * p, budget // s.passive_cost
    capacities = []
    for dbm, distance in itertools.islice(itertools.product(*axes(points)), 0, None, every):
        gain_sum = 10 ** (dbm / 10 - 3) / (s.tx_power * bs_gain + s.amplifier_noise)
        user_gain = s.reference_gain / distance**2
        signal = los * (gain_sum**0.5 * root + p) ** 2 + scattered
        best = signal.argmax()
        noise = s.receiver_noise + s.amplifier_noise * user_gain * gain_sum
        hybrid = (signal[best] + (1 - los) * gain_sum) / noise
        alone = (los * passive**2 + (1 - los) * passive) / s.receiver_noise
        feasible = alone >= hybrid or s.alpha_min <= gain_sum**0.5 / root[best] <= s.alpha_max
        snr = s.tx_power * bs_gain * user_gain * max(hybrid, alone)
        capacities.append(np.log2(1 + snr) if feasible else np.nan)
    return np.array(capacities)


def agree(ours: Any, theirs: Any) -> bool:
    """Every point is solved, most can be compared, and those agree."""
    comparable = ~np.isnan(theirs)
    close = np.abs(ours - theirs)[comparable] <= 1e-6
    return bool(np.isfinite(ours).all() and comparable.mean() > 0.5 and close.all())


def load_pandas() -> None:
    sweep(100, 10)


def against_the_paper(points: int, budget: float, label: str, speed_up: float | None) -> Case:
    return Case(
        f"Sweep of {points:,} points at budget {label}, against the paper's search at each",
        partial(sweep, points, budget),
        partial(papers_search, points, budget),
        agree,
        speed_up=speed_up,
        repeats=10,
        warm_up=load_pandas,
    )


CASES = [
    against_the_paper(100_000, 30_000, "30,000", speed_up=3),
    Case(
        "Sweep of 1,000,000 points at budget 30,000, against a sweep of 100,000",
        partial(sweep, 1_000_000, 30_000),
        partial(sweep, 100_000, 30_000),
        lambda ours, _: agree(ours[::101], papers_search(1_000_000, 30_000, every=101)),
        speed_up=1 / 12,
        max_megabytes=1000,
        warm_up=load_pandas,
    ),
    against_the_paper(1_000, 1e6, "1e6", speed_up=30),
    against_the_paper(10_000, 1e6, "1e6", speed_up=None),
    Case(
        "Sweep of 1,000 MINLP points on two processes, against one",
        partial(sweep, 1_000, 3000, method="minlp", jobs=2),
        partial(sweep, 1_000, 3000, method="minlp"),
        lambda two, one: np.array_equal(two, one) and agree(two, sweep(1_000, 3000)),
        speed_up=1.6,
        warm_up=load_pandas,
        repeats=1,
    ),
    Case(
        "Sweep of 10,000 MINLP points on two processes",
        partial(sweep, 10_000, 3000, method="minlp", jobs=2),
        check=lambda ours, _: agree(ours, sweep(10_000, 3000)),
        warm_up=load_pandas,
        repeats=1,
    ),
]
