"""How scenario keys bear on each other: which derive, contradict or override which.

`stated` maps the keys that the user gave to their values, and `s` has every key as an attribute.
Values may be arrays, with NaN for None. A rule yields where it applies, and what to say.
"""

from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from hirs_opt.core import aperture, radio
from hirs_opt.core.radio import HOPS, anywhere, given, is_set

Rules = Iterator[tuple[Any, str]]

DERIVED = {
    "wavelength": "frequency",
    "reference_gain": "frequency",
    "receiver_noise": "noise_figure",
    "amplifier_noise": "amplifier_noise_figure",
    "bs_distance": "span",
    "user_distance": "span",
}
"""The keys that, when left out, take their value from another key if that one is given."""

_RIVALS = (
    *(
        (source, key, f"it sets {key}")
        for key, source in DERIVED.items()
        if key != "reference_gain"
    ),
    *((f"{hop}_path_loss", f"{hop}_gain", "each gives the gain of that hop") for hop in HOPS),
    *(("span", f"{hop}_gain", "a measured gain does not move with the surface") for hop in HOPS),
)
_NEEDS = (
    ("noise_figure", "bandwidth", '"100 MHz"'),
    ("amplifier_noise_figure", "bandwidth", '"100 MHz"'),
    *((f"{hop}_path_loss", "frequency", '"28 GHz"') for hop in HOPS),
    ("position", "span", "80"),
    ("surface_offset", "span", "80"),
)


_NEAR = 1e-9
"""Metres. Room for rounding at the ends of the stretch that `max_angle` allows."""


def derive(stated: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The value of each key of `DERIVED`. Distances are NaN where the position is left open."""
    s = SimpleNamespace(**{**defaults, **stated})
    found = {key: defaults[key] for key in DERIVED}

    def follow(key: str, value: Any) -> None:
        found[key] = np.where(is_set(getattr(s, DERIVED[key])), value, found[key])[()]

    if s.frequency is not None:
        follow("wavelength", radio.SPEED_OF_LIGHT / s.frequency)
        follow("reference_gain", radio.free_space_gain(radio.SPEED_OF_LIGHT / s.frequency))
    for key in ("receiver_noise", "amplifier_noise"):
        if (figure := getattr(s, DERIVED[key])) is not None:
            follow(key, radio.NOISE_DENSITY * given(s.bandwidth, np.nan) * figure)
    if s.span is not None:
        for hop in HOPS:
            follow(f"{hop}_distance", radio.distance_at(s, hop, given(s.position, np.nan)))
    return {key: given(stated.get(key), value) for key, value in found.items()}


def contradictions(stated: Mapping[str, Any]) -> Rules:
    """The keys that cannot stand together, and those that cannot stand alone."""
    for key, other, reason in _RIVALS:
        if key in stated and other in stated:
            yield (
                is_set(stated[key]) & is_set(stated[other]),
                f"{key} contradicts {other}: {reason}. Remove one of them, or set it to none.",
            )
    for key, other, example in _NEEDS:
        if key in stated:
            # An offset of 0 says nothing, and is what unsets that key.
            used = is_set(stated[key]) & (key != "surface_offset" or stated[key] != 0)
            yield (
                used & ~is_set(stated.get(other)),
                f"{key} needs {other}. Give one, as in {other} = {example}.",
            )
    if anywhere(is_cell := aperture.is_aperture(stated.get("element_pattern"))):
        yield (
            is_cell & ~is_set(stated.get("frequency")),
            'element_pattern = "aperture" needs frequency. Give one, as in frequency = "28 GHz".',
        )
        yield (
            is_cell & is_set(stated.get("element_gain")),
            'element_pattern = "aperture" contradicts element_gain: the area of a cell sets its '
            "gain. Remove element_gain, or keep it with element_pattern = 1.",
        )


def angle_rules(s: Any) -> Rules:
    """The angles of one link that cannot be known, or at which a hop does not exist."""
    spanned = is_set(s.span)
    for key in (f"{hop}_incidence" for hop in HOPS):
        yield (
            spanned & (getattr(s, key) != 0),
            f"span contradicts {key}: the position on it sets the angle. Remove one of them.",
        )
        yield (
            getattr(s, key) > given(s.max_angle, np.inf),
            f"{key} is beyond max_angle, so that hop does not exist. Change one of them.",
        )
    if not anywhere(spanned):
        return
    for key in ("element_pattern", "max_angle"):
        yield (
            spanned & is_set(getattr(s, key)) & (s.surface_offset == 0),
            f"{key} with span needs a surface_offset: the surface faces the span, and would see "
            "both ends edge-on. Give one, as in surface_offset = 10.",
        )
    if s.max_angle is not None:
        (first, last), position = radio.stretch(s), given(s.position, np.nan)
        yield (
            first > last,
            "max_angle leaves no position on the span from which the surface sees both ends. "
            "Raise it, or surface_offset.",
        )
        yield (
            is_set(s.max_angle) & ((position < first - _NEAR) | (position > last + _NEAR)),
            "At this position a hop is beyond max_angle, and so does not exist. Move the surface, "
            "or leave position open.",
        )


def geometry_rules(s: Any) -> Rules:
    """The places that a surface cannot take, and the gains that no real hop has."""
    spanned = is_set(s.span)
    if anywhere(spanned):
        yield given(s.position, 0.0) > s.span, "position is beyond span. Give one from 0 to span."
    for hop, end in zip(HOPS, ("base station", "user"), strict=True):
        lengths = [getattr(s, f"{hop}_distance")]
        if anywhere(
            spanned
        ):  # A hop is at its shortest and longest with the surface at the two ends.
            ends = (radio.distance_at(s, hop, given(s.position, x)) for x in (0.0, s.span))
            lengths = [np.where(spanned, length, given(lengths[0], np.nan)) for length in ends]
            yield (
                spanned & (np.minimum(*lengths) < 1e-6),
                f"On this span the surface meets the {end}. Give a surface_offset, or make "
                f"surface_height differ from {hop}_height.",
            )
            lengths = [np.maximum(length, 1e-6) for length in lengths]
        for length in lengths:
            gain = given(getattr(s, f"{hop}_gain"), radio.gain_over(s, hop, length))
            wild = (gain < 1e-30) | (gain > 1e6)
            if anywhere(wild):
                yield (
                    wild,
                    f"{_sources(s, hop)} give a gain outside -300 to 60 dB. Check their units.",
                )


def _sources(s: Any, hop: radio.Hop) -> str:
    """The keys that make a hop's gain."""
    keys = ["reference_gain", f"{hop}_exponent"]
    if is_set(getattr(s, f"{hop}_path_loss")).all():
        keys = [f"{hop}_path_loss"]
    keys += [key for key in ("frequency", "element_pattern") if is_set(getattr(s, key)).any()]
    keys += [key for key in (f"{hop}_antenna_gain", "element_gain") if np.any(getattr(s, key) != 1)]
    place = "span, surface_offset and the heights" if is_set(s.span).all() else f"{hop}_distance"
    return f"{', '.join(keys)} and {place}"


def idle(stated: Mapping[str, Any], s: Any) -> Rules:
    """The keys that were given and change nothing."""
    for key, where, reason in _reasons_to_idle(s):
        if key in stated and anywhere(where):
            yield is_set(stated[key]) & where, f"{key} has no effect: {reason}."


def _reasons_to_idle(s: Any) -> Iterator[tuple[str, Any, str]]:
    measured = {hop: is_set(getattr(s, f"{hop}_gain")) for hop in HOPS}
    laws = {hop: getattr(s, f"{hop}_path_loss") for hop in HOPS}
    unraised, replaced = {}, np.True_
    for hop in HOPS:
        for name in ("distance", "exponent"):
            yield f"{hop}_{name}", measured[hop], f"{hop}_gain overrides it"
        yield f"{hop}_exponent", is_set(laws[hop]), f"{hop}_path_loss overrides it"
        yield f"{hop}_antenna_gain", measured[hop], f"a measured {hop}_gain includes it already"
        unlimited, reason = ~is_set(s.max_angle), "only element_pattern and max_angle use it"
        yield f"{hop}_incidence", unlimited & ~is_set(s.element_pattern), reason
        reason = f"a measured {hop}_gain includes the pattern already"
        yield f"{hop}_incidence", unlimited & is_set(s.element_pattern) & measured[hop], reason
        outdoors = is_set(laws[hop]) & (laws[hop] != "indoor-los") & (laws[hop] != "indoor-nlos")
        unraised[hop] = ~(outdoors | is_set(s.span))
        yield f"{hop}_height", unraised[hop], f"only span and an outdoor {hop}_path_loss use it"
        replaced = replaced & (measured[hop] | is_set(laws[hop]))
    both = measured["bs"] & measured["user"]
    for key in ("element_gain", "element_pattern"):
        yield key, both, "a measured bs_gain and user_gain include it already"
    yield "reference_gain", both, "bs_gain and user_gain override it"
    yield "reference_gain", replaced & ~both, "a path-loss law or a gain overrides it on each hop"
    yield "surface_height", unraised["bs"] & unraised["user"], "only span and outdoor laws use it"

    each = is_set(s.rician_bs) & is_set(s.rician_user)
    yield "rician", each, "rician_bs and rician_user override it"
    yield "rician_direct", given(s.direct_gain, 0.0) == 0, "there is no direct_gain"
    aside = (given(s.direct_gain, 0.0) > 0) & (s.bs_antennas > 1)
    yield "rician_direct", aside, "beside the beam of several bs_antennas, the direct link scatters"
    shared = is_set(s.shared_power)
    yield "amplification_power", shared, "shared_power overrides it"
    yield "tx_power", shared, "shared_power overrides it, except in evaluate and simulate"
    unweighed = s.maximize == "capacity"
    yield "circuit_power", unweighed, 'it counts only with maximize = "energy_efficiency"'
    for key in ("active_static_power", "passive_static_power"):
        reason = "only max_static_power, energy efficiency and your own constraints use it"
        yield key, unweighed & ~is_set(s.max_static_power), reason


def doubts(s: Any) -> Rules:
    """The values that are allowed, and are probably not what was meant."""
    for key in ("bs_gain", "user_gain", "direct_gain", "reference_gain"):
        yield (
            given(getattr(s, key), 0.0) > 1,
            f'{key} is above 0 dB, so more arrives than is sent. A loss takes a minus: "-50 dB".',
        )
    yield (
        given(s.bandwidth, np.inf) < 1e3,
        'bandwidth is under 1 kHz. A bare number is hertz; for megahertz write "100 MHz".',
    )
    for hop in HOPS:
        distance = given(getattr(s, f"{hop}_distance"), np.nan)
        yield from radio.out_of_range(s, hop, distance, radio.heights_of(s, hop))
