"""The step of a sum of whole multiples. A bound on that sum may be rounded to a multiple of it."""

import math
from fractions import Fraction

import numpy as np

from hirs_opt.ndarrays import Floats

_MOST_STEPS = 10**5
"""In the smallest weight or price. A finer step would be no help in closing a gap."""


def common_step(values: Floats) -> float:
    """The largest number that divides all `values`, or 0 if that is too small to be of use."""
    positive = np.unique(np.abs(values[values != 0])).tolist()
    parts = 1
    for value in positive:
        ratio = value / positive[0]
        fraction = Fraction(ratio).limit_denominator(_MOST_STEPS)
        parts = math.lcm(parts, fraction.denominator)
        if parts > _MOST_STEPS or not math.isclose(fraction, ratio, rel_tol=1e-14):
            return 0.0
    return positive[0] / parts if positive else 0.0
