"""Rows that P2's constraints imply, and that speed its solve. See `formulations/p2.md`."""

import math
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from hirs_opt.core.link import Link


def add_alpha_ranges(m: Any, cuts: Any, link: Link) -> None:
    """Linear rows that follow from the limits in `link`."""
    cuts.limits = pyo.ConstraintList()
    for less, more in pairwise((m.n_active, m.definitions.alpha_sum, m.gain_sum)):
        if link.alpha_min > 0:
            cuts.limits.add(more >= link.alpha_min * less)
        if link.alpha_max < math.inf:
            cuts.limits.add(more <= link.alpha_max * less)
    if link.full_power and not link.power:
        cuts.limits.add(m.n_active <= 0)


def add_noise_shares(m: Any, cuts: Any, link: Link) -> None:
    """Lemma 1 again, divided through by the noise, which is tight where the SNR is flat in α."""
    share = cuts.share = pyo.Var(bounds=(0, 1), initialize=0)  # The receiver's share of the noise.
    gain = cuts.gain = pyo.Var(bounds=(0, None), initialize=0)
    passive_amplitude, passive_power = link.passive_sums(m.n_passive)
    rest = float(link.direct) + float(link.coherent) * passive_amplitude
    in_phase = rest * pyo.sqrt(share) + float(link.coherent) * pyo.sqrt(m.n_active) * pyo.sqrt(gain)
    scattered = (
        float(link.scattered) * (gain + passive_power * share) + float(link.direct_scatter) * share
    )
    cuts.shares = pyo.ConstraintList()
    cuts.shares.add(share * (1 + float(link.noise) * m.gain_sum) == 1)
    cuts.shares.add(gain == share * m.gain_sum)
    # The rest are implied. Without room for rounding they could contradict what implies them.
    cuts.shares.add((1 - 1e-10, share + float(link.noise) * gain, 1 + 1e-10))
    cuts.shares.add(m.definitions.nominal_snr <= (1 + 3e-8) * (in_phase**2 + scattered))
    cuts.shares.add(m.definitions.nominal_snr >= (1 - 3e-8) * (in_phase**2 + scattered))
