"""The paper's closed forms, one function each, as printed unless the name ends in `_corrected`.

Source: Z. Kang, C. You and R. Zhang, "Active-Passive IRS Aided Wireless Communication: New Hybrid
Architecture and Elements Allocation Optimization", IEEE Transactions on Wireless Communications,
doi:10.1109/TWC.2023.3308373.

Each function takes a scenario, with the hop gains g_BI and g_IU where the paper has β/d², and
returns capacities in bit/s/Hz. None checks its result's conditions: `hirs_opt.verify` does that.
Below, A is the paper's A_sum and r = σI²·g_IU/σ0².

`hirs_opt.prove` runs these same functions on symbols, so they keep to what a symbol can follow.
"""

import math
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from hirs_opt.core.link import Budget, Hops, Link, capacity_of
from hirs_opt.core.scenario import Scenario
from hirs_opt.search import counts

__all__ = [
    "Allocation",
    "a_sum",
    "algorithm",
    "capacity_active",
    "capacity_formula",
    "capacity_formula_corrected",
    "capacity_hybrid",
    "capacity_passive",
    "corollary1",
    "element_snr",
    "lemma1",
    "lemma2",
    "lemma2_corrected",
    "lemma3",
    "lemma3_corrected",
    "lemma4",
    "lemma4_corrected",
    "lemma5",
    "lemma5_corrected",
    "noise_ratio",
    "phases",
    "theorem1",
    "theorem2",
    "theorem2_corrected",
    "threshold_active_hybrid",
    "threshold_active_passive",
    "threshold_hybrid_passive",
]

Architecture = Literal["active", "hybrid", "passive"]


class Allocation(NamedTuple):
    """Counts of active and passive elements. They are real numbers where the paper relaxes them."""

    n_active: float
    n_passive: float


def phases(bs_channel: np.ndarray, user_channel: np.ndarray) -> np.ndarray:
    """The phase shifts that align the line-of-sight paths: arg h_IU − arg h_BI, in [0, 2π)."""
    return (np.angle(user_channel) - np.angle(bs_channel)) % (2 * np.pi)


def a_sum(s: Scenario) -> float:
    """A = P_I/(P_B·g_BI + σI²), the most Σα² that the amplification power feeds."""
    return _real(_link(s).power)


def noise_ratio(s: Scenario) -> float:
    """r = σI²·g_IU/σ0², one amplifier's noise at α = 1 over the receiver's own."""
    return _real(_link(s).noise)


def element_snr(s: Scenario) -> float:
    """G = P_B·g_BI·g_IU/σ0², the SNR through one lossless passive element."""
    return _real(_link(s).gain)


def lemma1(s: Scenario, n_active: float, n_passive: float, alpha: float) -> float:
    """Lemma 1: the ergodic capacity, approximated by mean signal over mean noise."""
    return _real(capacity_of(_link(s).snr(_real(n_active), _real(n_passive), _real(alpha))))


def lemma2(s: Scenario) -> bool:
    """Lemma 2: whether to use active elements. It says yes once the power feeds one at α_min."""
    return bool(_link(s).most_active() >= 1)


def lemma2_corrected(s: Scenario) -> bool:
    """Whether active elements are feasible: the power feeds one, and the budget buys one."""
    return lemma2(s) and bool(Budget.of(s).most_active() >= 1)


def lemma3(s: Scenario) -> bool:
    """Lemma 3: whether the power is favourable, α_min² ≤ A ≤ W_0·α_max²/W_act."""
    return bool(s.alpha_min**2 <= a_sum(s) <= s.budget * s.alpha_max**2 / s.active_cost)


def lemma3_corrected(s: Scenario, n_active: float) -> bool:
    """Whether α* is within its bounds for this count: A/α_max² ≤ N_act ≤ A/α_min²."""
    power = a_sum(s)
    return bool(power / s.alpha_max**2 <= n_active <= power / s.alpha_min**2)


def lemma4(s: Scenario, n_active: float) -> float:
    """Lemma 4: α* = √(A/N_act), the common amplitude that uses all the power."""
    return _real(np.sqrt(a_sum(s) / _real(n_active)))


def lemma4_corrected(s: Scenario, n_active: float, n_passive: float) -> float:
    """The best common α: the SNR's stationary point, clipped to the bounds and to α*."""
    link, a = _link(s), _real(n_active)
    rho, (amplitude, power) = link.coherence, link.passive_sums(_real(n_passive))
    direct = link.direct * np.sqrt(rho / link.gain) if link.direct else 0.0
    # The SNR is G·[(ρa + 1 − ρ)·aα² + 2·cross·aα + rest]/(1 + r·aα²).
    cross = rho * amplitude + direct
    rest = (cross + direct) * amplitude + (1 - rho) * power
    rest += (link.direct**2 + link.direct_scatter) / link.gain
    linear, square = rho * a + 1 - rho - link.noise * rest, link.noise * a * cross

    def slope(alpha: float) -> float:
        """It has the sign of the SNR's derivative, and changes sign once at most."""
        return cross + linear * alpha - square * alpha**2

    if a == 0 or slope(s.alpha_min) <= 0:
        return _real(s.alpha_min)
    highest = max(min(lemma4(s, max(a, 1)), s.alpha_max), s.alpha_min)
    if slope(highest) >= 0:
        return _real(highest)
    root = np.sqrt(linear**2 + 4 * square * cross)  # Each form below is free of cancellation.
    return _real((root + linear) / (2 * square) if linear > 0 else 2 * cross / (root - linear))


def capacity_formula(s: Scenario, n_active: float, n_passive: float) -> float:
    """C̃*, the capacity at α*, with the printed weight γ2 = 1/((K1 + 1)(K2 + 1))."""
    link, hops = _link(s), Hops.of(s)
    gamma1, gamma2 = hops.bs_los * hops.user_los, (1 - hops.bs_los) * (1 - hops.user_los)
    n_active, n_passive = _real(n_active), _real(n_passive)
    power = link.power if n_active > 0 else 0.0
    signal = gamma1 * (np.sqrt(power * n_active) + n_passive) ** 2 + gamma2 * (power + n_passive)
    return _real(capacity_of(link.gain * signal / (1 + link.noise * power)))


def capacity_formula_corrected(s: Scenario, n_active: float, n_passive: float) -> float:
    """C̃* with γ2 = 1 − γ1, which is Lemma 1 at α*."""
    return lemma1(s, n_active, n_passive, lemma4(s, n_active) if n_active > 0 else 0.0)


def algorithm(s: Scenario) -> Allocation:
    """The paper's algorithm: α* and a search over N_act, on the corrected C̃*.

    It is passive where Lemma 2 says so, and ignores the bounds on α otherwise.
    """
    link = _link(s).at_full_power()
    best = counts.best_capacity(link if lemma2(s) else replace(link, power=0.0), Budget.of(s))
    return Allocation(int(best.n_active[0]), int(best.n_passive[0]))


def theorem1(s: Scenario) -> Allocation:
    """Theorem 1: the best real counts under line of sight, given N_act > 0."""
    spent = min(s.budget, threshold_active_hybrid(s))
    return Allocation(spent / s.active_cost, (s.budget - spent) / s.passive_cost)


def corollary1(s: Scenario) -> float:
    """Corollary 1: α = 2·W_act/W_pas at Theorem 1's counts, for W_0 ≥ W_A-H."""
    return 2 * s.active_cost / s.passive_cost


def capacity_passive(s: Scenario) -> float:
    """C*_L,pas: the line-of-sight capacity of a passive surface."""
    return _real(capacity_of(element_snr(s) * (s.budget / s.passive_cost) ** 2))


def capacity_active(s: Scenario) -> float:
    """C*_L,act: the line-of-sight capacity of an active surface at full power."""
    link = _link(s)
    signal = link.gain * link.power * s.budget / s.active_cost
    return _real(capacity_of(signal / (1 + link.noise * link.power)))


def capacity_hybrid(s: Scenario) -> float:
    """C*_L,hyb: the line-of-sight capacity at Theorem 1's counts, for W_0 ≥ W_A-H."""
    link = _link(s)
    amplitude = link.power * s.passive_cost / (4 * s.active_cost) + s.budget / s.passive_cost
    return _real(capacity_of(link.gain * amplitude**2 / (1 + link.noise * link.power)))


def threshold_active_hybrid(s: Scenario) -> float:
    """W_A-H: the budget above which passive elements join the active ones."""
    return a_sum(s) * s.passive_cost**2 / (4 * s.active_cost)


def threshold_active_passive(s: Scenario) -> float:
    """W_A-P: the budget above which a passive surface beats an active one."""
    link = _link(s)
    return _real(link.power * s.passive_cost**2 / (s.active_cost * (1 + link.power * link.noise)))


def threshold_hybrid_passive(s: Scenario) -> float:
    """W_H-P: the budget above which a passive surface beats the hybrid."""
    link = _link(s)
    if link.noise == 0:
        return math.inf
    root = np.sqrt(1 + link.power * link.noise)
    return _real(s.passive_cost**2 * (1 + root) / (4 * s.active_cost * link.noise))


def theorem2(s: Scenario) -> Architecture:
    """Theorem 2: the best architecture under line of sight, by the first case that applies."""
    if s.budget < threshold_active_hybrid(s):
        return "active"
    return "hybrid" if s.budget <= threshold_hybrid_passive(s) else "passive"


def theorem2_corrected(s: Scenario) -> Architecture:
    """Theorem 2 where A·r < 3. Otherwise no hybrid is best, and W_A-P parts the other two."""
    link = _link(s)
    if link.power * link.noise < 3:
        return theorem2(s)
    return "active" if s.budget < threshold_active_passive(s) else "passive"


def lemma5(s: Scenario) -> Allocation:
    """Lemma 5: under Rayleigh fading, one active element if W_0 > (A·W_pas − W_act)/(A·r)."""
    link = _link(s)
    one = s.budget * link.power * link.noise > link.power * s.passive_cost - s.active_cost
    return _filled(s, int(one))


def lemma5_corrected(s: Scenario) -> Allocation:
    """Lemma 5 with the inequality the right way round, and whole counts. It solves P4."""
    link, without, with_one = _link(s), _filled(s, 0), _filled(s, 1)
    better = link.power + with_one.n_passive > (1 + link.power * link.noise) * without.n_passive
    return with_one if better and Budget.of(s).most_active() >= 1 else without


def _filled(s: Scenario, n_active: int) -> Allocation:
    return Allocation(n_active, math.floor(Budget.of(s).most_passive(n_active)))


def _link(s: Any) -> Link:
    return s.symbolic_link if hasattr(s, "symbolic_link") else Link.of(s)


def _real(value: Any) -> Any:
    """Python's float for any number, and a symbol as it is."""
    return value if hasattr(value, "is_symbolic") else float(value)
