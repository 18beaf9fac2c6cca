"""Claims of your own, for `hirs-opt verify --claims examples/claims.py`, or for `prove`."""

import hirs_opt as ho

active = ho.Claim.that("mostly_active", lambda s, best: best.n_active >= best.n_passive)
half = ho.Claim("half", lambda s: (s.budget / 10, s.budget / 2), problem="p5")
roughly = ho.Claim(
    "roughly_half",
    lambda s: (s.budget / (2 * s.active_cost), s.budget / (2 * s.passive_cost)),
    problem="p5",
    tolerance=2,
)
