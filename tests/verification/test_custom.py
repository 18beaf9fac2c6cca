"""Users' own claims. The default scenario's optimum, (600, 0), is from tests/oracle.py."""

import math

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
