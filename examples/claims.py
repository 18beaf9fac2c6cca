"""Claims of your own, for `hirs-opt verify --claims examples/claims.py`."""

import hirs_opt as ho

active = ho.Claim.that("mostly_active", lambda s, best: best.n_active >= best.n_passive)
half = ho.Claim("half", lambda s: (s.budget / 10, s.budget / 2), problem="p5")
