"""Users take turns in one frame, so each gets only a share of its slot's capacity."""

import numpy as np
from numpy.typing import NDArray


def throughput(capacity: NDArray[np.float64], weight: NDArray[np.float64]) -> float | None:
    """The most R at which each served user j gets w_j·R, which is 1/Σ(w_j/C_j).

    `capacity` is NaN for an unserved user. R is None if no served user has a positive weight.
    """
    total = _time_needed(capacity, weight).sum()
    return float(1 / total) if total else None


def airtime(capacity: NDArray[np.float64], weight: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each user's share of the time at that R. Users with no capacity would take all of it."""
    time = _time_needed(capacity, weight)
    if np.isinf(time).any():
        time = np.where(np.isinf(time), weight, 0.0)
    return time / (time.sum() or 1.0)


def _time_needed(capacity: NDArray[np.float64], weight: NDArray[np.float64]) -> NDArray[np.float64]:
    """The share of the time that each user needs for an R of 1."""
    sharing = ~np.isnan(capacity) & (weight > 0)
    with np.errstate(divide="ignore", over="ignore"):
        return np.divide(weight, capacity, out=np.zeros(len(capacity)), where=sharing)
