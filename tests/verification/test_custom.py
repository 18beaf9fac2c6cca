"""Users' own claims. The default scenario's optimum, (600, 0), is from tests/oracle.py."""

import math
import pickle

import numpy as np
import pytest

import hirs_opt as ho
from tests import oracle


def judge(answer, **options):
    (finding,) = ho.verify(ho.Scenario(), claims=ho.Claim("mine", lambda s: answer, **options))
    return finding


@pytest.mark.parametrize(
    ("answer", "verdict", "words"),
    [
        ((600, 0), "holds", "17.654"),
        ((600, 0, 20), "fails", "α = 20"),
        ((599, 5), "fails", "optimum is (600, 0)"),
        ((601, 0), "fails", "breaks budget"),
        ((600, 0, 25), "fails", "breaks power"),
        ((-1, 3005), "fails", "no design"),
        (17.654208, "holds", "17.654208"),
        (17.66, "fails", "17.660000"),
        (17.65, "fails", "17.650000"),
        (math.nan, "fails", "nan"),
    ],
)
def test_a_prediction_is_judged_against_the_optimum(answer, verdict, words):
    finding = judge(answer)
    assert (finding.claim, finding.verdict) == ("mine", verdict)
    assert finding.reference == pytest.approx(oracle.best(ho.Scenario()), abs=1e-6)
    assert words in finding.reason


def test_tolerance_and_condition():
    assert judge((599, 5), tolerance=0.01).verdict == "holds"
    assert judge((601, 0), tolerance=0.01).verdict == "fails"
    assert judge((0, 0), condition=lambda s: s.budget > 5000).verdict == "not applicable"


def test_a_claim_about_p4_has_no_bounds_on_alpha():
    claims = [ho.Claim(problem, lambda s: (1, 2995), problem=problem) for problem in ("p2", "p4")]
    assert [f.verdict for f in ho.verify(ho.Scenario(rician=0), claims=claims)] == [
        "fails",
        "holds",
    ]


@pytest.mark.parametrize(
    ("answer", "options"),
    [(None, {}), ((1,), {}), (1, {"problem": "p9"}), (1, {"tolerance": 0}), (1, {"condition": 1})],
)
def test_a_malformed_claim_is_refused(answer, options):
    with pytest.raises(ho.InputError):
        judge(answer, **options)


LOS = ho.Scenario(rician="los", budget=30000)
"""By Theorem 1, P5's counts here are (3596.0, 12020), for 21.344152."""


@pytest.mark.parametrize(
    ("predict", "verdict", "words"),
    [
        (ho.closed_form.theorem1, "holds", "21.344152"),
        (lambda s: np.array(ho.closed_form.theorem1(s)), "holds", "21.344152"),
        (ho.closed_form.capacity_hybrid, "holds", "21.344152"),
        (lambda s: (s.budget / 10, s.budget / 2), "fails", "(3000, 15000), for 21.3"),
        (lambda s: (3596, 12020.01), "fails", "breaks budget"),
        (lambda s: (0, 30000), "fails", "N_act > 0"),
        (lambda s: (6001, -5), "fails", "N_pas ≥ 0"),
        (lambda s: (math.nan, 1), "fails", "nan"),
    ],
)
def test_real_counts_are_judged_as_p5_is(predict, verdict, words):
    for s in (LOS, LOS.replace(rician="3 dB", alpha_max=2)):  # P5 knows neither of these.
        (finding,) = ho.verify(s, claims=ho.Claim("mine", predict, problem="p5"))
        assert (finding.verdict, words in finding.reason) == (verdict, True), finding.reason
        assert ("for line of sight" in finding.reason) == (s is not LOS)


def test_theorem_1_survives_as_a_users_claim_and_p5_may_not_apply():
    claim = ho.Claim("mine", ho.closed_form.theorem1, problem="p5")
    (search,) = ho.find_counterexamples(20, claims=claim)
    assert (search.tested, search.failed, search.unjudged) == (20, 0, ())
    assert "breaks max_elements" in ho.verify(LOS.replace(max_elements=99), claims=claim)[0].reason
    assert ho.verify(LOS.replace(budget=0), claims=claim)[0].verdict == "not applicable"


def test_a_statement_is_given_the_proven_optimum():
    seen = []

    def mostly_active(s, best):
        seen.append(best)
        return np.greater_equal(best.n_active, best.n_passive)

    claim = ho.Claim.that("mostly_active", mostly_active)
    scenarios = [ho.Scenario(), LOS, ho.Scenario(tile_size=64)]
    assert [ho.verify(s, claims=claim)[0].verdict for s in scenarios] == ["holds", "fails", "holds"]
    assert {best.status for best in seen} == {"optimal"}
    assert seen[1].capacity == pytest.approx(oracle.best(LOS), abs=1e-9)
    assert seen[2].n_active % 64 == 0
    assert {finding.verdict for finding in ho.verify(scenarios[2])} == {"not applicable"}
    relaxed = ho.Claim.that("real", lambda s, best: best.relaxed_n_active > 3000, problem="p5")
    verdicts = [ho.verify(s, claims=relaxed)[0].verdict for s in (LOS, LOS.replace(budget=0))]
    assert verdicts == ["holds", "not applicable"]


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        (ho.Claim("mine", lambda s: 1 / 0), "raised ZeroDivisionError"),
        (ho.Claim("mine", lambda s: True), "use Claim.that"),
        (ho.Claim("mine", lambda s: ("a", "b")), "Return a capacity"),
        (ho.Claim("mine", lambda s: (1, 2, 3), problem="p5"), "Return a capacity"),
        (ho.Claim("mine", len, condition=lambda s: s.budgett), "condition raised AttributeError"),
        (ho.Claim.that("mine", lambda s: True), r"raised TypeError.*\(scenario, best\)"),
        (ho.Claim("mine", lambda s, best: True), r"function of \(scenario\)"),
        (ho.Claim("mine", lambda s: s.budget + "1"), "raised TypeError.*Mend it"),
        (ho.Claim.that("mine", lambda s, best: None), "True or False"),
        (ho.Claim.that("mine", lambda s, best: best.n_active), "True or False"),
        (ho.Claim.that("mine", lambda s, best: np.ones(2) > 0), "True or False"),
    ],
)
def test_a_faulty_claim_is_named_with_the_scenario_that_set_it_off(claim, words):
    message = rf"Claim 'mine'(?=.*{words}).*budget=77"
    with pytest.raises(ho.InputError, match=message):
        ho.verify(ho.Scenario(budget=77), claims=claim)
    with pytest.raises(ho.InputError, match=message):
        ho.find_counterexamples(1, claims=claim, fixed={"budget": 77})


def test_findings_and_searches_are_lists_that_show_a_users_text_as_text():
    claim = ho.Claim.that("<b>\x1b[31m", lambda s, best: False)
    findings = ho.verify(ho.Scenario(), claims=[claim, "lemma3"])
    searches = ho.find_counterexamples(2, claims=[claim, "lemma3"])
    assert isinstance(findings, list) and isinstance(searches, list)
    assert findings == list(findings) == pickle.loads(pickle.dumps(findings))
    assert searches == pickle.loads(pickle.dumps(searches))
    for shown in (findings, findings[0], searches, searches[0]):
        assert r"<b>\x1b[31m" in str(shown) and len(str(shown).splitlines()) < 8
        assert "&lt;b&gt;" in shown._repr_html_() and "<b>" not in shown._repr_html_()
    assert repr(searches[0]) == str(searches[0])


def test_a_search_gives_a_rician_factor_in_decibels():
    claim = ho.Claim.that("never", lambda s, best: False)
    held = ho.Scenario(rician_bs="6 dB", rician_direct=2)
    text = str(ho.find_counterexamples(1, claims=claim, fixed=held, ranges={"rician": (100, 100)}))
    assert text.splitlines()[2].split() == ["rician", "20", "dB", "20", "dB", "1", "0.0%"]
    assert "rician=100, rician_bs=6 dB, rician_direct=2." in text
