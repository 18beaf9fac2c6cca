"""Whatever the package hands to a user prints on a console that has only ASCII."""

import pytest

import hirs_opt as ho
from tests.test_text import printed

S = ho.Scenario(budget=60, alpha_max=2)
COUNTS = {"n_active": 4, "n_passive": 4}


def network():
    sites = [{"name": "屋根", "position": [60, 0]}, {"name": "Łąka", "position": [60, 70]}]
    users = [{"name": "Αθήνα", "position": [70, 9]}, {"name": "Příčná", "position": [900, 0]}]
    keys = {"budget": 60, "base_station": [0, 0], "max_range": 100, "objective": "sum"}
    return ho.Network(**keys, sites=sites, users=users)


def edited():
    model = ho.build(S)
    model.add_constraint("α_cap", model.n_active <= 3)
    return model


def error(action):
    with pytest.raises(ho.HirsError) as caught:
        action()
    return caught.value


CLAIM = ho.Claim.that("α ≥ 9", lambda s, best: (best.alpha or 0) >= 9)
OBJECTS = {
    "scenario": lambda: S.replace(amplifier_noise="1 µW"),
    "result": lambda: ho.solve(S, "p4"),
    "evaluation": lambda: ho.evaluate(S, 40, 0, 9),
    "p3 result": lambda: ho.solve(S, "p3", **COUNTS),
    "simulation": lambda: ho.simulate(S, 4, 4, 2, draws=10),
    "model": edited,
    "explanation": lambda: edited().explain(),
    "milp": lambda: ho.build(S, method="milp"),
    "p1": lambda: ho.build(S, "p1", draws=2),
    "p3": lambda: ho.build(S, "p3", **COUNTS),
    "p5": lambda: ho.build(S, "p5"),
    "phases": lambda: ho.build(S, "phases", **COUNTS),
    "claim": lambda: CLAIM,
    "findings": lambda: ho.verify(S, claims=CLAIM),
    "search": lambda: ho.find_counterexamples(2, claims=CLAIM, fixed=S, ranges={"budget": (9, 50)}),
    "proof": lambda: ho.prove("lemma3_corrected"),
    "network": network,
    "plan": lambda: ho.plan(network()),
    "network model": lambda: ho.build(network()),
    "chain": lambda: ho.chain(network(), "Αθήνα", through=["Łąka", "屋根"]),
    "chain model": lambda: ho.build(network(), "chain", user="Αθήνα", through=["屋根"]),
    "input error": lambda: error(lambda: ho.Scenario(tx_power="1 µ")),
    "infeasible error": lambda: error(lambda: ho.plan(network().replace(objective="max-min"))),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_it_prints_and_so_do_its_warnings_and_reasons(monkeypatch, name):
    made = OBJECTS[name]()
    parts = [made, *made] if name in ("findings", "explanation") else [made]
    for part in parts:
        remarks = [*getattr(part, "warnings", ()), getattr(part, "reason", "")]
        for value in (part, [part], remarks, *filter(None, remarks)):
            assert printed(monkeypatch, "ascii", value).isascii()
