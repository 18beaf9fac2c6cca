"""Which users a site takes when it has room for only `limit`: those that gain it most."""

import numpy as np

from hirs_opt.ndarrays import Floats, Mask


def top_sum(gains: Floats, limit: Floats) -> Floats:
    """Along the last axis, the sum of the positive gains, or of the largest `limit` of them."""
    gains = np.maximum(gains, 0)
    if (limit < gains.shape[-1]).any():
        kept = np.arange(gains.shape[-1], 0, -1) <= limit[..., None]
        gains = np.sort(gains, axis=-1) * kept
    return gains.sum(axis=-1)


def running_top_sum(gains: Floats, limit: Floats) -> Floats:
    """`top_sum` of each beginning of each row of `gains`, none of which is negative."""
    sums, capped = np.cumsum(gains, axis=1), limit < gains.shape[1]
    if capped.any():
        rest, limit = gains[capped], limit[capped, None]
        total = np.zeros(rest.shape)
        for rank in range(int(limit.max())):  # Each pass takes out the largest gain so far.
            largest = np.maximum.accumulate(rest, axis=1)
            total += largest * (rank < limit)
            rest[:, 1:], rest[:, 0] = np.minimum(rest[:, 1:], largest[:, :-1]), 0
        sums[capped] = total
    return sums


def top_users(gains: Floats, limit: Floats) -> Mask:
    """The mask of the gains that `top_sum` counts."""
    chosen = gains > 0
    if (limit < gains.shape[-1]).any():
        chosen &= np.argsort(np.argsort(-gains, kind="stable")) < limit[..., None]
    return chosen
