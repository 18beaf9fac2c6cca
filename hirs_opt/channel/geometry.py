"""The line-of-sight part of each hop: planar steering vectors, at unit power."""

import math

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core import aperture
from hirs_opt.core.scenario import Scenario

Complexes = NDArray[np.complex128]


def line_of_sight(s: Scenario, n_active: int, n_passive: int) -> tuple[Complexes, Complexes]:
    """h̄_BI and h̄_IU over the active sub-surface and then the passive one."""

    def hop(distance: float, azimuth: float, elevation: float) -> Complexes:
        arrays = [_steering(s, size, azimuth, elevation) for size in (n_active, n_passive)]
        return np.exp(-2j * np.pi * (distance / s.wavelength % 1)) * np.concatenate(arrays)

    return (
        hop(s.bs_distance, s.bs_azimuth, s.bs_elevation),
        hop(s.user_distance, s.user_azimuth, s.user_elevation),
    )


def columns_of(s: Scenario, size: int) -> int:
    return s.array_columns or max(math.ceil(math.sqrt(size)), 1)


def spacing_in_wavelengths(s: Scenario) -> float:
    return float(aperture.spacing(s) / s.wavelength)


def _steering(s: Scenario, size: int, azimuth: float, elevation: float) -> Complexes:
    """A sub-surface fills its rows in order, and the last may be short."""
    y, x = np.divmod(np.arange(size), columns_of(s, size))
    azimuth, elevation = math.radians(azimuth), math.radians(elevation)
    along = (x * math.cos(azimuth) + y * math.sin(azimuth)) * math.sin(elevation)
    return np.exp(-2j * np.pi * spacing_in_wavelengths(s) * along)
