"""The surface as an aperture: how an element's gain falls with the angle, and how large it is.

As in `Link.of`, every argument and every key of `s` may be an array. `formulations/link.md`
states the law.
"""

from typing import Any

import numpy as np

from hirs_opt.core.optional import Values, given

APERTURE = "aperture"
"""The `element_pattern` of an element that collects what falls on its own cell."""

FAR_FIELD = 3
"""On a hop of this many sides, the far-field law overstates the gain by 0.16 dB."""

_COSINE_ROUNDING = 1e-12
"""Room that lets a hop at exactly `max_angle` exist."""


def spacing(s: Any) -> Values:
    return given(s.element_spacing, s.wavelength / 4)


def side(s: Any, n_elements: Values) -> Values:
    """The side in metres of the smallest square that holds the elements."""
    return spacing(s) * np.ceil(np.sqrt(1.0 * n_elements))


def is_aperture(pattern: Any) -> Any:
    """Where `element_pattern` is the word. An array of numbers alone holds no objects."""
    if isinstance(pattern, np.ndarray) and pattern.dtype != object:
        return np.False_
    return np.bool_(pattern == APERTURE)


def pattern(s: Any) -> tuple[Values, Values]:
    """An element's gain along the normal, and the power of cos θ by which it falls."""
    if s.element_pattern is None:
        return s.element_gain, 0.0
    is_cell = is_aperture(s.element_pattern)
    exponent = np.where(is_cell, 1.0, np.array(s.element_pattern, dtype=object)).astype(float)
    cell_gain = 4 * np.pi * (spacing(s) / s.wavelength) ** 2
    return np.where(is_cell, cell_gain, s.element_gain)[()], given(exponent, 0.0)[()]


def element_gain(s: Any, cosine: Values) -> Values:
    """An element's gain on a hop at the angle θ from the normal, given cos θ."""
    peak, exponent = pattern(s)
    return peak * cosine**exponent if np.any(exponent) else peak


def least_cosine(s: Any) -> Values:
    """cos θ at `max_angle`, or 0 without that key."""
    return np.maximum(np.cos(np.radians(given(s.max_angle, 90.0))) - _COSINE_ROUNDING, 0.0)
