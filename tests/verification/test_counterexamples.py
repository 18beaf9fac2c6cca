"""Short searches. `hirs-opt verify --search 2000` is the long one."""

import pytest

import hirs_opt as ho
from hirs_opt.core.scenario import DEFAULTS, changed_keys
from hirs_opt.verification import reference
from hirs_opt.verification.catalogue import CHECKS
from tests import oracle

SOUND = ["phases", "theorem1", "corollary1", *(c for c in CHECKS if c.endswith("_corrected"))]


def test_sound_claims_survive():
    searches = ho.find_counterexamples(5, claims=SOUND)
    assert [(s.tested, s.failed, s.counterexample) for s in searches] == [(5, 0, None)] * 9


@pytest.mark.parametrize(
    ("claim", "count", "fixed"),
    [
        ("lemma2", 1, {"rician": "los", "budget": 100000}),
        ("lemma4", 2, {"user_distance": 2, "amplifier_noise": "-60 dBm"}),
        ("lemma5", 1, {}),
        ("theorem2", 6, {"user_distance": 2, "amplifier_noise": "-60 dBm"}),
        ("theorem1_feasible", 8, {}),
    ],
)
def test_a_counterexample_file_fails_again_and_needs_each_key(claim, count, fixed, tmp_path):
    """The fixed keys make failures common, so that a few scenarios are enough."""
    (search,) = ho.find_counterexamples(count, claims=claim, fixed=fixed)
    search.save(tmp_path / "case.toml")
    s = ho.Scenario.load(tmp_path / "case.toml")
    assert ho.verify(s, claims=claim) == [search.finding]
    assert search.finding.verdict == "fails"
    assert len(changed_keys(s).keys() - fixed) <= 3
    for key in changed_keys(s).keys() - fixed:
        simpler = s.replace(**{key: DEFAULTS[key]})
        fair = CHECKS[claim].fair(simpler)
        assert not fair or ho.verify(simpler, claims=claim)[0].verdict != "fails"


def test_a_users_claim_gets_the_same_search():
    """The brute force confirms that an all-active surface is not optimal in the case found."""
    claim = ho.Claim(
        "all_active", lambda s: (s.budget // s.active_cost, 0), condition=lambda s: s.budget > 5000
    )
    (search,) = ho.find_counterexamples(1, claims=claim, fixed={"rician": 3})
    s = search.counterexample
    assert (search.tested, s.rician, s.budget > 5000) == (1, 3, True)
    assert oracle.best_capacities(s, s.budget // s.active_cost, 0) < oracle.best(s) - 1e-6


def test_a_seed_fixes_the_search():
    runs = [ho.find_counterexamples(9, claims="theorem1_feasible", seed=n) for n in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_a_condition_that_is_never_met_tests_nothing(tmp_path):
    (search,) = ho.find_counterexamples(1000, claims="theorem1", fixed={"rician": 0})
    assert (search.tested, search.failed) == (0, 0)
    with pytest.raises(ho.InputError, match="no counterexample"):
        search.save(tmp_path / "case.toml")


def test_a_solver_failure_is_reported_and_is_no_verdict(monkeypatch):
    def fail(s):
        raise ho.SolverError("Stalled.")

    monkeypatch.setattr(reference, "relaxed_counts", fail)
    (search,) = ho.find_counterexamples(3, claims="theorem1")
    assert (search.tested, search.failed, len(search.unjudged)) == (0, 0, 3)
    assert "Stalled" in search.unjudged[0][1]


@pytest.mark.parametrize(
    "options", [{"count": 0}, {"fixed": {"budgett": 1}}, {"fixed": 3}, {"seed": -1}]
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(ho.InputError):
        ho.find_counterexamples(**{"count": 1} | options)
