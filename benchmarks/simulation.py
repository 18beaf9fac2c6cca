"""The exact channel: the ergodic capacity of a design, P1, and the paper's claims."""

import math
from functools import partial

import numpy as np

import hirs_opt as ho
from benchmarks.harness import Case

FADING = ho.Scenario(rician="0 dB")
PRECISION, ALPHA = 1e-3, 10.0


def sampled(n_active, n_passive, **options):
    found = ho.simulate(FADING, n_active, n_passive, ALPHA, **options)
    return found.capacity, found.half_width


def per_element(n_active, n_passive):
    """Draw each element's two hops, phases aligned, until the interval is narrow enough."""
    s, size, rng = FADING, n_active + n_passive, np.random.default_rng(1)
    bs_gain, user_gain = (s.reference_gain / d**2 for d in (s.bs_distance, s.user_distance))
    los, scatter = math.sqrt(s.rician / (s.rician + 1)), math.sqrt(0.5 / (s.rician + 1))
    amplitudes = np.r_[np.full(n_active, ALPHA), np.ones(n_passive)]
    capacities, half_width = np.empty(0), math.inf
    while len(capacities) < 100 or half_width > PRECISION:
        bs, user = los + scatter * rng.standard_normal((2, 100_000 // size, 2 * size)).view(complex)
        signal = s.tx_power * bs_gain * user_gain * abs((user * bs * amplitudes).sum(axis=1)) ** 2
        amplified = ALPHA**2 * np.sum(abs(user[:, :n_active]) ** 2, axis=1)
        noise = s.receiver_noise + s.amplifier_noise * user_gain * amplified
        capacities = np.r_[capacities, np.log2(1 + signal / noise)]
        half_width = 1.96 * capacities.std(ddof=1) / math.sqrt(len(capacities))
    return capacities.mean(), half_width


def agree(ours, theirs):
    return ours[1] <= PRECISION and abs(ours[0] - theirs[0]) <= 2 * math.hypot(ours[1], theirs[1])


def p1(budget):
    result = ho.solve(ho.Scenario(budget=budget), "p1")
    return result.n_active, result.n_passive


def failed_claims():
    return [finding.claim for finding in ho.verify(ho.Scenario()) if finding.verdict == "fails"]


CASES = [
    *(
        Case(
            f"Ergodic capacity to ±0.001, {a + p:,} elements, K = 0 dB",
            partial(sampled, a, p, precision=PRECISION),
            partial(per_element, a, p),
            check=agree,
            speed_up=500,
            warm_up=partial(sampled, 1, 1, draws=2000),
        )
        for a, p in ((250, 1750), (2500, 17_500))
    ),
    Case(
        "Ergodic capacity from 10,000,000 draws",
        partial(sampled, 250, 1750, draws=10**7),
        max_megabytes=500,
        repeats=1,
    ),
    *(
        Case(
            f"P1 at budget {budget}, imports included",
            partial(p1, budget),
            note=lambda counts: f"{counts[0]} active, {counts[1]} passive",
            max_seconds=10,
            repeats=1,
        )
        for budget in (3000, 30_000)
    ),
    Case(
        "`verify` at the defaults, imports included",
        failed_claims,
        check=lambda failed, _: failed == ["capacity_formula"],
        max_seconds=10,
        repeats=1,
    ),
]
