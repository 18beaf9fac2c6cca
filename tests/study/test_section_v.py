"""The table of Section V's numbers in `docs/paper.md`: each entry is computed again here."""

import pytest

import hirs_opt as ho
from tests import oracle

FITTED = "-6.58 dBm"


@pytest.mark.parametrize("problem", ["p2", "p4"])
@pytest.mark.parametrize("rician", ["los", "10 dB"])
@pytest.mark.parametrize(
    ("power", "count", "budget"), [("5 dBm", 3596, 17980), (FITTED, 250, 1250)]
)
def test_the_active_count_and_the_largest_all_active_budget(problem, rician, power, count, budget):
    s = ho.Scenario(amplification_power=power, rician=rician, budget=30000)
    table = ho.sweep(s, {"budget": "step:5:30000:5"}, problem)
    assert table["n_active"].iloc[-1] == count
    assert table["budget"][table["n_passive"] == 0].max() == budget
    assert oracle.best_capacities(s, *oracle.frontier(s), problem).argmax() == count


@pytest.mark.parametrize(("power", "shares"), [("15 dBm", [1, 1, 1]), (FITTED, [0.42, 0.42, 0.07])])
def test_the_best_active_share(power, shares):
    s, over = ho.Scenario(amplification_power=power), {"rician": "los,15dB,rayleigh"}
    p2, p4 = (ho.sweep(s, over, problem) for problem in ("p2", "p4"))
    assert (p2["n_active"] * s.active_cost / s.budget).round(2).tolist() == shares
    assert p4["n_active"].tolist() == [*p2["n_active"][:2], 1]
    assert p4["alpha"][2] > 5 * s.alpha_max


def test_the_fitted_power_is_where_theorem_1_gives_250():
    s = ho.Scenario()
    # Theorem 1: N_act = A·W_pas²/(4·W_act²), where A is P_I over an element's input power.
    watts = 250 * 4 * s.active_cost**2 * oracle.incident(s)
    assert watts == pytest.approx(s.replace(amplification_power=FITTED).amplification_power, 1e-3)
