"""Fading in isotropic scattering, where elements a distance d apart correlate by sinc(2d/λ).

The correlation matrix of N elements is never formed. The field is a sum of plane waves from all
directions. The direction's cosine u along the array's longer side is uniform, and is integrated
by Gauss's rule; at each u, the shorter side correlates by J0(2π·√(1 − u²)·d/λ). That is exact to
rounding, and needs about N^1.5 numbers.
"""

import math

import numpy as np
from scipy.special import j0, roots_legendre

from hirs_opt.channel.geometry import Complexes, columns_of, spacing_in_wavelengths
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats

_MOST_NUMBERS, _MOST_DIRECTIONS = 30_000_000, 5000


class IsotropicField:
    """Draws of CN(0, R) over one sub-surface of `size` elements."""

    def __init__(self, s: Scenario, size: int) -> None:
        columns = min(columns_of(s, size), size)
        rows = math.ceil(size / columns)
        short, long = sorted((rows, columns))
        self._size, self._turned = size, rows > columns
        step = 2 * np.pi * spacing_in_wavelengths(s)
        phase = step * math.hypot(rows - 1, columns - 1)
        half = math.ceil(phase / 4 + 3 * phase ** (1 / 3)) + 2  # ±u share their root.
        if half > _MOST_DIRECTIONS or half * (short**2 + 2 * long) > _MOST_NUMBERS:
            raise InputError(
                f"{rows} × {columns} elements at this spacing are too many to correlate. Simulate "
                "a smaller surface, or leave correlation out."
            )
        u, weights = (part[half:] for part in roots_legendre(2 * half))

        apart = step * np.abs(np.subtract.outer(np.arange(short), np.arange(short)))
        self._roots = np.empty((half, short, short))
        for root, across in zip(self._roots, np.sqrt(1 - u**2), strict=True):
            # These matrices are singular in floating point, so Cholesky's method would fail.
            values, vectors = np.linalg.eigh(j0(across * apart))
            root[:] = vectors * np.sqrt(np.maximum(values, 0))
        angles = np.outer(u, step * np.arange(long))
        self._waves = np.sqrt(weights)[:, None] * np.stack([np.cos(angles), np.sin(angles)])
        self.inputs = 2 * half * short
        """The independent numbers that make one real field."""

    def shape(self, normals: Floats) -> Floats:
        """Real fields of covariance R, from rows of `inputs` independent N(0, 1) draws."""
        count, (half, short, _) = len(normals), self._roots.shape
        lines = self._roots @ normals.T.reshape(2, half, short, count)
        grid = np.tensordot(lines, self._waves, axes=([0, 1], [0, 1]))  # short × count × long
        order = (1, 2, 0) if self._turned else (1, 0, 2)
        return grid.transpose(order).reshape(count, -1)[:, : self._size]

    def draw(self, rng: np.random.Generator, count: int) -> Complexes:
        parts = self.shape(rng.standard_normal((self.inputs, 2 * count)).T) * np.sqrt(0.5)
        return parts[:count] + 1j * parts[count:]
