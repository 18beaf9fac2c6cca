"""The powers along a chain, and its limits, as `formulations/chain.md` states them.

Only sums and products occur, so the same lines serve arrays of designs and the posynomials of the
relaxation. Counts come in one sequence: each surface's active ones, then each one's passive.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from hirs_opt.chains.route import Routes
from hirs_opt.network.site_spec import SiteSpec

Quantity = Any
"""A number, an array or a posynomial."""


class Powers(NamedTuple):
    """Mean powers in watts. The lists have an entry for each surface."""

    alpha: list[Quantity]
    incident: list[Quantity]
    """What one element would amplify: signal, earlier amplifiers' noise and its own."""
    drawn: list[Quantity]
    signal: Quantity
    noise: Quantity


class Limit(NamedTuple):
    """`value` ≤ `limit`, at the surface `at` or for the whole chain."""

    name: str
    at: int | None
    value: Quantity
    limit: Quantity


def _same(value: Quantity) -> Quantity:
    return value


def powers(
    route: Routes,
    counts: Quantity,
    amplify: Callable[[int, Quantity], Quantity],
    exactly: Callable[[Quantity], Quantity] = _same,
    at_least: Callable[[Quantity], Quantity] = _same,
) -> Powers:
    """Follow the in-phase and the scattered power, of the signal and of the amplifiers' noise.

    `amplify` gives a surface's α from its incident power. The relaxation names the sums that raise
    the SNR with `exactly`, and may name those that lower it with `at_least`.
    """
    feed, direct, found = route.feed, route.direct, Powers([], [], [], 0.0, 0.0)
    phased, scattered = feed.los * feed.gain, (1 - feed.los) * feed.gain
    phased_noise = scattered_noise = 0.0
    beat = 2 * (direct.los * direct.gain * phased) ** 0.5  # Of the two paths' mean amplitudes.
    for k, (s, hop) in enumerate(zip(route.surfaces, route.hops, strict=True)):
        a, p = counts[k], counts[len(route) + k]
        signal, noise = exactly(phased + scattered), phased_noise + scattered_noise
        incident = signal + noise + s.amplifier_noise
        alpha = amplify(k, incident)
        gain_sum = a * alpha * alpha
        for part, value in zip(found, (alpha, incident, gain_sum * incident), strict=False):
            part.append(value)

        amplitude, power = (
            exactly(a * alpha + s.reflection * p),
            exactly(gain_sum + s.reflection**2 * p),
        )
        array_gain = s.phase_share * amplitude * amplitude + (1 - s.phase_share) * power
        beam, spread, added = hop.los * hop.gain, (1 - hop.los) * hop.gain, s.amplifier_noise
        phased = beam * exactly(array_gain * phased + power * scattered)
        scattered = spread * power * signal
        phased_noise = array_gain * phased_noise + power * scattered_noise + gain_sum * added
        phased_noise = beam * at_least(phased_noise)
        scattered_noise = spread * at_least(power * noise + gain_sum * added)
        beat = beat * amplitude * (beam * s.phase_share) ** 0.5
    return found._replace(
        signal=exactly(phased + scattered + beat + direct.gain),
        noise=phased_noise + scattered_noise + route.receiver_noise,
    )


def site_cost(s: SiteSpec, a: Quantity, p: Quantity, has_active: Quantity) -> Quantity:
    return s.opening_cost + s.supply_cost * has_active + s.active_cost * a + s.passive_cost * p


def costs(route: Routes, counts: Quantity, has_active: Quantity) -> list[Quantity]:
    a, p = counts[: len(route)], counts[len(route) :]
    return list(map(site_cost, route.surfaces, a, p, has_active))


def count_limits(
    route: Routes, counts: Quantity, has_active: Quantity, sizes: Quantity = None
) -> Iterator[Limit]:
    """The limits that α has no part in. Each is linear in any one count.

    `sizes` may stand for each surface's number of elements.
    """
    a, p, spent = counts[: len(route)], counts[len(route) :], costs(route, counts, has_active)
    sizes = sizes or [active + passive for active, passive in zip(a, p, strict=True)]
    yield Limit("budget", None, sum(spent), route.budget)
    for k, s in enumerate(route.surfaces):
        yield Limit("site_budget", k, spent[k], s.budget)
        yield Limit("max_elements", k, sizes[k], s.max_elements)
        static = s.active_static_power * a[k] + s.passive_static_power * p[k]
        yield Limit("static_power", k, static, s.max_static_power)
        if k + 1 < len(route):
            passed_on = sizes[k] * sizes[k + 1] * route.hops[k].gain
            yield Limit("conservation", k, passed_on, s.most_passed_on)
    for weights, limit in route.rows:
        terms = list(zip([*weights, -limit], [*counts, *has_active, 1.0], strict=True))
        left, right = (sum(sign * w * x for w, x in terms if sign * w > 0) for sign in (1, -1))
        yield Limit("added", None, left, right)


def power_limits(
    route: Routes, counts: Quantity, has_active: Quantity, found: Powers
) -> Iterator[Limit]:
    yield Limit("pool", None, sum(found.drawn), route.pool)
    for k, s in enumerate(route.surfaces):
        yield Limit("power", k, found.drawn[k], s.amplification_power)
        gain = found.alpha[k] * found.alpha[k]
        yield Limit("gain_sum", k, counts[k] * gain, s.most_gain_sum)
        output = has_active[k] * gain * found.incident[k]
        yield Limit("element_power", k, output, s.max_element_power)
