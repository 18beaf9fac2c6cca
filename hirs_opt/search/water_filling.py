"""P3 by water-filling: each element's amplitude in closed form, from three scalars.

At a level t of SNR, an in-phase amplitude y and a price λ on power, element n is best at

    α_n = y·√(ρG)·w_n / (λ·d_n + t·r·e_n − (1 − ρ)·G·w_n²),    clipped to its bounds.

λ is where the power runs out, y is the amplitude that these α give, and t rises by Dinkelbach's
method until the dual proves that no design exceeds it. `formulations/water-filling.md` derives it.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import brentq

from hirs_opt.core.design import COUNT_LIMITS, Design, certify, judge
from hirs_opt.core.link import ROUNDING, Link, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InfeasibleError
from hirs_opt.io import units
from hirs_opt.ndarrays import Floats

MAX_ACTIVE = 10_000_000

_STEP = 1e-9
"""Each level is this much above the SNR reached. The last one proves twice that gap."""

_EXACT = 1e-14
"""How closely the equations for λ and y are met."""

_MOST_LEVELS = 200


@dataclass(frozen=True)
class _Amplifiers:
    """P3 in the gains u = α², with an entry for each amplifier. SNR is

    ((rest + amplitude·√u)² + scatter·u + rest_scatter) / (1 + noise·u),    with draw·u ≤ supply.
    """

    amplitude: Floats
    scatter: Floats
    noise: Floats
    draw: Floats
    rest: float
    rest_scatter: float
    supply: float
    low: float
    high: Floats

    def in_phase(self, alpha: Floats) -> float:
        return self.rest + _dot(self.amplitude, alpha)

    def signal(self, alpha: Floats) -> float:
        return self.in_phase(alpha) ** 2 + _dot(self.scatter, alpha**2) + self.rest_scatter

    def snr(self, alpha: Floats) -> float:
        return self.signal(alpha) / (1 + _dot(self.noise, alpha**2))

    def fill(self, level: float, y: float) -> tuple[Floats, float]:
        """The amplitudes at this level and in-phase amplitude, and the price of power."""
        pull, floor = y * self.amplitude + 1e-300, level * self.noise - self.scatter
        least_divisor = pull / self.high
        sides: dict[bool, tuple[float, Floats]] = {}

        def spare(price: float) -> float:
            """Positive where power is left over, and nearly linear in the price."""
            alpha = price * self.draw
            alpha += floor
            np.maximum(alpha, least_divisor, out=alpha)
            np.divide(pull, alpha, out=alpha)
            np.clip(alpha, self.low, self.high, out=alpha)
            drawn = float(np.einsum("n,n,n->", self.draw, alpha, alpha))
            sides[drawn <= self.supply] = drawn, alpha
            return math.sqrt(self.supply / drawn) - 1

        if spare(0.0) >= 0:
            return sides.popitem()[1][1], 0.0
        all_at_least = float(np.max((pull / self.low - floor) / self.draw))
        price = _root(spare, 0.0, all_at_least * (1 + 1e-9) + 1e-290)
        if len(sides) == 1:
            return sides.popitem()[1][1], price
        # Without line of sight an amplitude jumps at its price, so the two sides share the power.
        (less, under), (more, over) = sides[True], sides[False]
        share = (self.supply - less) / (more - less)
        return np.sqrt(under**2 + share * (over**2 - under**2)), price

    def best_at(self, level: float, guess: float) -> tuple[Floats, float]:
        """The amplitudes of the greatest signal − level·noise, and the price of power."""
        fill = lru_cache(2)(partial(self.fill, level))

        def excess(y: float) -> float:
            """Rises with y, and is zero where the amplitudes give back the y that they assumed."""
            return 1 - self.in_phase(fill(y)[0]) / y

        if not guess or abs(first := excess(guess)) <= _EXACT:
            return fill(guess)
        # y moves little from one level to the next, so the bracket grows from the last one.
        near, step = guess, 1 + 2 * abs(first)
        while first * excess(far := near / step if first > 0 else near * step) > 0:
            near, step = far, min(step**4, 1e3)
        return fill(_root(excess, min(near, far), max(near, far)))

    def bound(self, level: float, alpha: Floats, price: float) -> float:
        """An SNR that no design exceeds. Any `alpha` and `price` give one; the best, `level`."""
        # The signal is concave in u, so it lies below its tangent, which is linear and separable.
        gain = alpha**2
        slope = self.in_phase(alpha) * self.amplitude / alpha + self.scatter
        slope -= level * self.noise + price * self.draw
        room = np.where(slope > 0, self.high**2, self.low**2) - gain
        here = self.signal(alpha) - level * (1 + _dot(self.noise, gain))
        dual = here + price * (self.supply - _dot(self.draw, gain)) + _dot(slope, room)
        return level + max(dual, 0) / (1 + self.low**2 * float(self.noise.sum()))


def _dot(first: Floats, second: Floats) -> float:
    return float(np.einsum("n,n->", first, second))  # `@` would wake BLAS's threads each time.


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    def snapped(x: float) -> float:
        value = function(x)
        return value if abs(value) > _EXACT else 0.0

    return float(brentq(snapped, low, high, xtol=1e-300, rtol=1e-15, maxiter=500, disp=False))


def _amplifiers(s: Scenario, elements: Design) -> _Amplifiers:
    link, watts = Link.of(s), elements.element_power(s)
    starts = np.arange(0, elements.n_active, s.amplifier_group_size or 1)
    through = elements.bs_scale * elements.user_scale
    draw = np.add.reduceat(watts, starts)
    limits = {"alpha_max": np.array(s.alpha_max**2), "power": s.amplification_power / draw}
    if s.max_element_power is not None:
        limits["element_power"] = s.max_element_power / np.maximum.reduceat(watts, starts)
        if limits["element_power"].min() * (1 + 4 * ROUNDING) < s.alpha_min**2:
            raise InfeasibleError(
                "An element puts out more than max_element_power even at alpha_min. Raise it.",
                ["element_power", "alpha_min"],
            )
    least = s.alpha_min**2 * float(draw.sum())
    if least > s.amplification_power * (1 + 1e-12):
        raise InfeasibleError(
            f"These elements draw {units.dbm(least):.2f} dBm even at alpha_min. Lower n_active, or "
            "raise amplification_power.",
            ["power", "alpha_min"],
        )
    most = np.min(np.broadcast_arrays(*limits.values()), axis=0)
    passive_amplitude, passive_power = link.passive_sums(elements.n_passive)
    return _Amplifiers(
        amplitude=link.coherent * np.add.reduceat(np.sqrt(through), starts),
        scatter=link.scattered * np.add.reduceat(through, starts),
        noise=link.noise * np.add.reduceat(elements.user_scale, starts),
        draw=draw,
        rest=float(link.direct + link.coherent * passive_amplitude),
        rest_scatter=float(link.scattered * passive_power + link.direct_scatter),
        supply=max(float(s.amplification_power), least * (1 + 1e-13)),
        low=s.alpha_min,
        high=np.maximum(np.sqrt(most), s.alpha_min),
    )


def solve(
    s: Scenario,
    *,
    n_active: int,
    n_passive: int,
    bs_scale: object = 1,
    user_scale: object = 1,
    time_limit: float = math.inf,
) -> Result:
    """P3, with the cap on each element's output and the amplifier groups that `s` sets."""
    start = time.perf_counter()
    n, p = units.count("n_active", n_active, 1, MAX_ACTIVE), units.count("n_passive", n_passive)
    scales = units.vector("bs_scale", bs_scale, n), units.vector("user_scale", user_scale, n)
    elements = Design(n, p, 1.0, *scales)
    amplifiers = _amplifiers(s, elements)

    best = alpha = np.full(len(amplifiers.draw), s.alpha_min)
    reached, bound, timed_out = amplifiers.snr(best), math.inf, False
    for _ in range(_MOST_LEVELS):
        level = reached * (1 + _STEP)
        alpha, price = amplifiers.best_at(level, amplifiers.in_phase(alpha))
        # One step higher, the slopes that rounding has left near zero are safely negative.
        bound = min(bound, amplifiers.bound(level * (1 + _STEP), alpha, price))
        snr = amplifiers.snr(alpha)
        if snr > reached:
            best, reached = alpha, snr
        timed_out = time.perf_counter() - start > time_limit
        if snr <= level or timed_out:
            break

    alphas = np.repeat(best, min(s.amplifier_group_size or 1, n))[:n]
    proven = float(capacity_of(max(bound, reached)))
    return certify(
        s,
        replace(elements, alpha=alphas),
        noted=COUNT_LIMITS,
        status=judge(float(capacity_of(reached)), proven, "capacity", timed_out),
        problem="p3",
        method="water-filling",
        bound=proven,
        alphas=alphas,
        seconds=time.perf_counter() - start,
    )
