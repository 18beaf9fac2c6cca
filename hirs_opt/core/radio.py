"""The link budget: thermal noise, and a hop's gain from its length, its heights and its antennas.

The path-loss laws are those of 3GPP TR 38.901, table 7.4.1-1, without shadowing. As in `Link.of`,
every argument and every key of `s` may be an array. `formulations/link.md` states the laws.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any, Literal

import numpy as np

from hirs_opt.core import aperture
from hirs_opt.core.optional import Values as Values
from hirs_opt.core.optional import anywhere as anywhere
from hirs_opt.core.optional import given as given
from hirs_opt.core.optional import is_set as is_set

Hop = Literal["bs", "user", "between"]
"""From the base station to a surface, from a surface to the user, or from surface to surface."""

HOPS: tuple[Hop, Hop] = ("bs", "user")
LAWS = ("umi-los", "umi-nlos", "uma-los", "uma-nlos", "indoor-los", "indoor-nlos")

SPEED_OF_LIGHT = 299_792_458.0
NOISE_DENSITY = 1.380649e-23 * 290
"""k·T at the reference temperature of a noise figure, in W/Hz."""
NEAREST_OUTDOORS = 10
"""The least ground distance for which the outdoor laws are stated, in metres."""


def free_space_gain(wavelength: Values) -> Values:
    """Friis's gain at one metre, between isotropic antennas."""
    return (wavelength / (4 * np.pi)) ** 2


def loss_lines(law: str, frequency: Values, heights: tuple[Values, Values]) -> list[Any]:
    """Pairs (c, k) such that the loss in dB at a distance d is the greatest c + k·lg d.

    The forms on either side of the break point meet there, and the far one is the steeper.
    """
    mast, terminal = np.maximum(*heights), np.minimum(*heights)
    lg_f = np.log10(frequency / 1e9)
    break_point = 4 * (mast - 1) * (terminal - 1) * frequency / SPEED_OF_LIGHT
    lg_b = np.log10(np.maximum(break_point**2 + (mast - terminal) ** 2, 1e-12))
    place, _, sight = law.partition("-")
    if place == "umi":
        clear = [(32.4 + 20 * lg_f, 21.0), (32.4 + 20 * lg_f - 9.5 * lg_b, 40.0)]
        blocked = 22.4 + 21.3 * lg_f - 0.3 * (terminal - 1.5), 35.3
    elif place == "uma":
        clear = [(28 + 20 * lg_f, 22.0), (28 + 20 * lg_f - 9 * lg_b, 40.0)]
        blocked = 13.54 + 20 * lg_f - 0.6 * (terminal - 1.5), 39.08
    else:
        clear = [(32.4 + 20 * lg_f, 17.3)]
        blocked = 17.3 + 24.9 * lg_f, 38.3
    return clear if sight == "los" else [*clear, blocked]


def path_gain(s: Any, hop: Hop, distance: Values, heights: tuple[Values, Values]) -> Values:
    """A hop's mean power gain between isotropic antennas.

    `distance` is through space, and `heights` are those of the two ends, in either order.
    A hop between surfaces follows the user hop's law.
    """
    exponent = s.bs_exponent if hop == "bs" else s.user_exponent
    gain = s.reference_gain * distance**-exponent
    for law, where in _laws(s, hop):
        by_law = law_gain(law, given(s.frequency, np.nan), distance, heights)
        gain = np.where(where, by_law, gain)[()]
    return gain


def law_gain(
    law: str, frequency: Values, distance: Values, heights: tuple[Values, Values]
) -> Values:
    lines, lg_d = loss_lines(law, frequency, heights), np.log10(distance)
    return 10 ** (-reduce(np.maximum, (c + k * lg_d for c, k in lines)) / 10)


def antenna_gain(s: Any, hop: Hop, cosine: Values) -> Values:
    """The gains at the two ends of one link's hop, multiplied. `cosine` is that of θ."""
    return aperture.element_gain(s, cosine) * getattr(s, f"{hop}_antenna_gain")


def beam(antennas: Values, los: Values) -> Values:
    """The power gain of a beam along the line of sight, which has the share `los` of the power."""
    return (antennas - 1) * los + 1


def _law_key(hop: Hop) -> str:
    return "bs_path_loss" if hop == "bs" else "user_path_loss"


def _laws(s: Any, hop: Hop) -> Iterator[tuple[str, Any]]:
    """Each law that the hop follows, and where."""
    named = getattr(s, _law_key(hop))
    if isinstance(named, str):
        yield named, True
    elif isinstance(named, np.ndarray) and named.dtype.kind in "OU":
        yield from ((law, named == law) for law in LAWS if (named == law).any())


def out_of_range(
    s: Any, hop: Hop, distance: Values, heights: tuple[Values, Values]
) -> Iterator[tuple[Any, str]]:
    """Each way in which `path_gain` may stretch a law: where it does, and what to say."""
    for law, where in _laws(s, hop):
        for outside, text in stretches(_law_key(hop), law, s.frequency, distance, heights):
            yield where & outside, text


def stretches(
    key: str, law: str, frequency: Values, distance: Values, heights: tuple[Values, Values]
) -> Iterator[tuple[Any, str]]:
    """The same for one law, which `key` names."""
    ranges = [(frequency, 0.5e9, 100e9, "a frequency of 0.5 to 100 GHz")]
    if law.startswith("indoor"):
        ranges.append((distance, 1, 150, "a distance of 1 to 150 m"))
    else:
        ground = np.sqrt(np.maximum(distance**2 - (heights[0] - heights[1]) ** 2, 0))
        ranges.append((ground, NEAREST_OUTDOORS, 5000, "a ground distance of 10 m to 5 km"))
        ranges.append((np.minimum(*heights), 1.5, 22.5, "a lower end 1.5 to 22.5 m high"))
    for value, low, high, stated in ranges:
        yield (
            (value < low * (1 - 1e-12)) | (value > high * (1 + 1e-12)),
            f'{key} = "{law}" is outside its range: 3GPP states it for {stated}.',
        )


def heights_of(s: Any, hop: Hop) -> tuple[Values, Values]:
    """The heights of the two ends of one link's hop."""
    return s.bs_height if hop == "bs" else s.user_height, s.surface_height


def clearance(s: Any, hop: Hop) -> Values:
    """The least that a hop can measure: from its far end to the line that the surface moves on."""
    far, surface = heights_of(s, hop)
    return np.hypot(s.surface_offset, surface - far)


def distance_at(s: Any, hop: Hop, position: Values) -> Values:
    """A hop's length with the surface at `position` along the span."""
    return np.hypot(position if hop == "bs" else s.span - position, clearance(s, hop))


def gain_at(s: Any, hop: Hop, position: Values) -> Values:
    return gain_over(s, hop, distance_at(s, hop, position))


def gain_over(s: Any, hop: Hop, distance: Values) -> Values:
    """The gain of one link's hop at this length. A measured gain is not looked at."""
    cosine = 1.0 if s.element_pattern is None else cosine_of(s, hop, distance)
    return path_gain(s, hop, distance, heights_of(s, hop)) * antenna_gain(s, hop, cosine)


def cosine_of(s: Any, hop: Hop, distance: Values) -> Values:
    """cos θ of one link's hop. On a span the surface is upright, and faces the span."""
    stated = np.cos(np.radians(getattr(s, f"{hop}_incidence")))
    return np.where(is_set(s.span), s.surface_offset / distance, stated)[()]


def stretch(s: Any) -> tuple[Values, Values]:
    """The first and the last position at which both hops are within `max_angle`.

    Where there is no such position, the first is beyond the last.
    """
    if s.max_angle is None:
        return 0.0, s.span
    longest = s.surface_offset / np.cos(np.radians(given(s.max_angle, np.nan)))
    spare = (given(np.asarray(longest**2 - clearance(s, hop) ** 2), np.inf) for hop in HOPS)
    from_bs, from_user = (np.copysign(np.sqrt(np.abs(square)), square) for square in spare)
    return np.maximum(s.span - from_user, 0.0), np.minimum(from_bs, s.span)


def power_law(s: Any, hop: Hop) -> tuple[float, float, list[tuple[float, float]]]:
    """One scenario's gain over its span, as β·d^−ν that steepens at each bend.

    Returns β, ν and, for each bend, its distance and what ν grows by. A pattern is part of that,
    since cos θ is the offset over d.
    """
    law, antennas = getattr(s, _law_key(hop)), float(antenna_gain(s, hop, s.surface_offset))
    falls = float(aperture.pattern(s)[1])
    if law is None:
        return s.reference_gain * antennas, getattr(s, f"{hop}_exponent") + falls, []
    lines = [(float(c), k) for c, k in loss_lines(law, s.frequency, heights_of(s, hop))]
    nearest, farthest = sorted(np.log10(distance_at(s, hop, x)) for x in (0, s.span))
    first = c, k = max(lines, key=lambda line: line[0] + line[1] * nearest)
    bends = []
    while steeper := [((c - c2) / (k2 - k), c2, k2) for c2, k2 in lines if k2 > k]:
        (crossing, c, k), before = min(steeper), k
        if crossing < farthest:
            bends.append((10**crossing, (k - before) / 10))
    return 10 ** (-first[0] / 10) * antennas, first[1] / 10 + falls, bends
