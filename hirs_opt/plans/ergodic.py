"""The ergodic capacity of each slot of a plan, on the exact channel."""

import numpy as np

from hirs_opt.channel import simulation
from hirs_opt.io.progress import progress_bar
from hirs_opt.ndarrays import Floats
from hirs_opt.network.network import Network
from hirs_opt.plans.check import Layout, slot

_DRAWS = 10_000
_NUMBERS = 1_000_000
"""The random numbers for a slot whose quantised phases need each element drawn."""


def simulate_users(network: Network, layout: Layout, draws: int | None, seed: int) -> Floats:
    """Each user's mean capacity (row 0) and the half-width of its 95 % interval, or NaN."""
    figures, served = np.full((2, len(network.users)), np.nan), np.flatnonzero(layout.served)
    streams = np.random.default_rng(simulation.read_seed(seed)).integers(
        2**53, size=figures.shape[1]
    )
    with progress_bar("Simulating", len(served), show=len(served) > 50) as advance:
        for user in served.tolist():
            found = slot(network, layout, user)
            assert found is not None
            s, design = found
            usual = _DRAWS
            if s.phase_bits is not None:
                usual = min(max(_NUMBERS // (design.n_active + design.n_passive + 1), 30), _DRAWS)
            options = {"draws": usual if draws is None else draws, "seed": int(streams[user])}
            mean = simulation.estimate(s, design, **options, progress=False)  # type: ignore[arg-type]
            figures[:, user] = mean.capacity, mean.half_width
            advance(1)
    return figures
