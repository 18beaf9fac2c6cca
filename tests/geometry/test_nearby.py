"""The tree, which large networks use, against trying every pair, which small ones do."""

import numpy as np

from hirs_opt.geometry import nearby


def test_the_tree_finds_the_pairs_that_trying_all_does(monkeypatch):
    a, b = np.random.default_rng(0).uniform(0, 100, (2, 60, 3))
    a[3] = b[7] = np.nan
    tried = set(zip(*nearby.pairs_within(a, b, 30), strict=True))
    monkeypatch.setattr(nearby, "_FEW", 0)
    assert set(zip(*nearby.pairs_within(a, b, 30), strict=True)) == tried != set()
