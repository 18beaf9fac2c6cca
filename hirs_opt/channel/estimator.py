"""Means and 95 % intervals of a stream of draws, in constant memory."""

import math

import numpy as np

from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats

NORMAL_QUANTILE = 1.959963984540054

LEAST_FOR_CONTROLS = 2000
"""Controls leave a skewed residual, whose interval covers too seldom on fewer draws than this."""


class Means:
    """Running means of the first `size` rows of each batch, which has a column for each draw.

    Any further rows are control variates: their true mean is zero, so whatever part of a sample
    mean follows theirs is error, and a regression removes it.
    """

    def __init__(self, size: int) -> None:
        self.size, self.count = size, 0
        self._mean: Floats = np.zeros(1)
        self._products: Floats = np.zeros((1, 1))

    def add(self, batch: Floats) -> None:
        # Sums about each batch's own mean keep their digits when the spread is tiny.
        new, mean = batch.shape[1], batch.mean(axis=1)
        centred, shift = batch - mean[:, None], mean - self._mean
        share = new / (self.count + new)
        between = np.outer(shift, shift) * self.count * share
        self._products = self._products + np.einsum("in,jn->ij", centred, centred) + between
        self._mean = self._mean + shift * share
        self.count += new

    def intervals(self) -> tuple[Floats, Floats]:
        """Each mean, and the half-width of its 95 % interval."""
        own, controls = slice(self.size), slice(self.size, None)
        mean, squares = self._mean[own], np.diag(self._products)[own]
        freedom = self.count - 1
        if self.count >= LEAST_FOR_CONTROLS and len(self._mean) > self.size:
            cross = self._products[controls, own]
            slopes, _, rank, _ = np.linalg.lstsq(self._products[controls, controls], cross)
            mean = mean - self._mean[controls] @ slopes
            squares = np.maximum(squares - np.sum(cross * slopes, axis=0), 0)
            freedom -= int(rank)
        return mean, student_quantile(freedom) * np.sqrt(squares / freedom / self.count)


def student_quantile(freedom: int) -> float:
    """The 97.5 % point of Student's t."""
    if freedom < 7:
        from scipy.special import stdtrit

        return float(stdtrit(freedom, 0.975))
    # Fisher's series, good to 1e-4 here, spares every quick estimate the import of SciPy.
    series = (1.589534, 2.555850, 2.822499, 2.372271, NORMAL_QUANTILE)
    return float(np.polyval(series, 1 / freedom))


def share_half_width(share: float, count: int) -> float:
    """A half-width that holds Wilson's 95 % interval, so it is not zero when no event is seen."""
    weight = NORMAL_QUANTILE**2 / count
    radius = math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return (weight * abs(0.5 - share) + radius) / (1 + weight)


def draws_for_tail(share: float) -> int:
    """The fewest draws that put ten beyond this quantile, as its interval needs."""
    return math.ceil(
        float(f"{min(10 / min(share, 1 - share), 1e300):.9g}")
    )  # 1 − 0.999 is inexact.


def check_tail(name: str, share: float, draws: int, most: int) -> None:
    """Refuse a quantile too far out for `draws`. No more than `most` can be asked for."""
    if (needed := draws_for_tail(share)) > draws:
        raise InputError(
            f"{name} = {share:.12g} is too rare for {draws:,} draws: it needs at least {needed:,}. "
            + (
                f"Give draws={needed}, or more."
                if needed <= most
                else f"That is past the limit of {most:,}, so ask for a less rare one."
            )
        )


def quantile_interval(values: Floats, share: float) -> tuple[float, float]:
    """A sample's quantile, and a half-width that holds the order statistics' 95 % interval."""
    count = len(values)
    reach = (NORMAL_QUANTILE * math.sqrt(count * share * (1 - share)) + 1) / count
    low, middle, high = np.quantile(values, np.clip([share - reach, share, share + reach], 0, 1))
    return float(middle), float(max(middle - low, high - middle))
