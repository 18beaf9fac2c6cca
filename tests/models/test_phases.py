import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.channel.geometry import line_of_sight
from tests import oracle


@pytest.mark.parametrize(("a", "p"), [(9, 30), (0, 7), (5, 0)])
def test_the_socp_aligns_every_path(a, p):
    s = ho.Scenario(user_distance=20.013)
    r = ho.solve(s, "phases", n_active=a, n_passive=p)
    from_bs, to_user = line_of_sight(s, a, p)
    assert r.status == "optimal"
    assert to_user.conj() * np.exp(1j * r.phases) * from_bs == pytest.approx(1, abs=1e-6)
    assert r.capacity == pytest.approx(oracle.best_capacities(s, a, p), abs=1e-9)


def test_more_active_elements_than_the_power_feeds():
    with pytest.raises(ho.InfeasibleError, match="n_active"):
        ho.solve(ho.Scenario(amplification_power="0 W"), "phases", n_active=1, n_passive=1)
