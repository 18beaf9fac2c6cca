"""The kinds of NumPy array that signatures name."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Points = NDArray[np.intp]
"""Indices into other arrays."""
Mask = NDArray[np.bool_]
