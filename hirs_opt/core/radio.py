"""The link budget: thermal noise, and a hop's gain from its length, its heights and its antennas.

The path-loss laws are those of 3GPP TR 38.901, table 7.4.1-1, without shadowing. As in `Link.of`,
every argument and every key of `s` may be an array. `formulations/link.md` states the laws.
"""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

Values = Any
"""A float, or an array of floats."""

Hop = Literal["bs", "user", "between"]
"""From the base station to a surface, from a surface to the user, or from surface to surface."""

HOPS: tuple[Hop, Hop] = ("bs", "user")
LAWS = ("umi-los", "umi-nlos", "uma-los", "uma-nlos", "indoor-los", "indoor-nlos")

SPEED_OF_LIGHT = 299_792_458.0
NOISE_DENSITY = 1.380649e-23 * 290
"""k·T at the reference temperature of a noise figure, in W/Hz."""


def given(value: Values | None, default: Values) -> Values:
    """An optional key's value. In an array of scenarios, NaN stands for None."""
    if isinstance(value, np.ndarray):
        return np.where(np.isnan(value), default, value)
    return default if value is None else value


def is_set(value: Any) -> Any:
    """Where an optional key, of numbers or of text, has a value."""
    if not isinstance(value, np.ndarray):
        return np.False_ if value is None else np.True_
    return (value == value) & np.not_equal(value, np.array(None))  # NaN differs from itself.


def anywhere(where: Any) -> bool:
    """`np.any`, which for one scenario would take longer than the rule that it tests."""
    return bool(where.any() if isinstance(where, np.ndarray) else where)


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


def hop_gain(s: Any, hop: Hop, distance: Values, heights: tuple[Values, Values]) -> Values:
    """A hop's mean power gain, with the antenna at each end. A measured gain is not looked at.

    `distance` is through space, and `heights` are those of the two ends, in either order.
    A hop between surfaces follows the user hop's law.
    """
    exponent = s.bs_exponent if hop == "bs" else s.user_exponent
    gain = s.reference_gain * distance**-exponent
    for law, where in _laws(s, hop):
        lines = loss_lines(law, given(s.frequency, np.nan), heights)
        loss = np.max(np.broadcast_arrays(*(c + k * np.log10(distance) for c, k in lines)), axis=0)
        gain = np.where(where, 10 ** (-loss / 10), gain)[()]
    return gain * antenna_gain(s, hop)


def antenna_gain(s: Any, hop: Hop) -> Values:
    """The gains of the antennas at a hop's two ends, multiplied."""
    far = {"bs": s.bs_antenna_gain, "user": s.user_antenna_gain, "between": s.element_gain}
    return s.element_gain * far[hop]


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
    """Each way in which `hop_gain` may stretch a law: where it does, and what to say."""
    for law, where in _laws(s, hop):
        ranges = [(s.frequency, 0.5e9, 100e9, "a frequency of 0.5 to 100 GHz")]
        if law.startswith("indoor"):
            ranges.append((distance, 1, 150, "a distance of 1 to 150 m"))
        else:
            ground = np.sqrt(np.maximum(distance**2 - (heights[0] - heights[1]) ** 2, 0))
            ranges.append((ground, 10, 5000, "a ground distance of 10 m to 5 km"))
            ranges.append((np.minimum(*heights), 1.5, 22.5, "a lower end 1.5 to 22.5 m high"))
        for value, low, high, stated in ranges:
            yield (
                where & ((value < low * (1 - 1e-12)) | (value > high * (1 + 1e-12))),
                f'{_law_key(hop)} = "{law}" is outside its range: 3GPP states it for {stated}.',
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
    return hop_gain(s, hop, distance_at(s, hop, position), heights_of(s, hop))


def power_law(s: Any, hop: Hop) -> tuple[float, float, list[tuple[float, float]]]:
    """One scenario's gain over its span, as β·d^−η that steepens at each bend.

    Returns β, η and, for each bend, its distance and what η grows by.
    """
    law, antennas = getattr(s, _law_key(hop)), antenna_gain(s, hop)
    if law is None:
        return s.reference_gain * antennas, s.bs_exponent if hop == "bs" else s.user_exponent, []
    lines = [(float(c), k) for c, k in loss_lines(law, s.frequency, heights_of(s, hop))]
    nearest, farthest = sorted(np.log10(distance_at(s, hop, x)) for x in (0, s.span))
    first = c, k = max(lines, key=lambda line: line[0] + line[1] * nearest)
    bends = []
    while steeper := [((c - c2) / (k2 - k), c2, k2) for c2, k2 in lines if k2 > k]:
        (crossing, c, k), before = min(steeper), k
        if crossing < farthest:
            bends.append((10**crossing, (k - before) / 10))
    return 10 ** (-first[0] / 10) * antennas, first[1] / 10, bends
