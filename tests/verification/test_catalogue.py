"""Verdicts on worked examples. Each figure is checked by tests/oracle.py or by hand."""

from dataclasses import replace

import pytest

import hirs_opt as ho
from hirs_opt import closed_form
from hirs_opt.verification import reference
from hirs_opt.verification.catalogue import CHECKS
from tests import oracle

LOS = {"rician": "los"}
HYBRID = LOS | {"budget": 30000}
CLOSE = LOS | {"budget": 8000, "user_distance": 2}
STRONG = LOS | {"budget": 100000, "amplification_power": "15 dBm"}


def judge(claim, keys, **options):
    (finding,) = ho.verify(ho.Scenario(**keys), claims=claim, **options)
    return finding


def outcome(finding):
    return finding.verdict, finding.closed_form, finding.reference


def near(value, room=1e-3):
    return pytest.approx(value, abs=room)


def test_the_default_scenario():
    verdicts = {finding.claim: finding.verdict for finding in ho.verify(ho.Scenario())}
    special = [name for name in CHECKS if name.startswith(("theorem", "corollary", "lemma5"))]
    expected = dict.fromkeys(CHECKS, "holds") | dict.fromkeys(special, "not applicable")
    assert verdicts == expected | {"capacity_formula": "fails"}


def test_under_line_of_sight_at_a_hybrid_budget_everything_holds():
    findings = ho.verify(ho.Scenario(**HYBRID))
    assert [f.claim for f in findings if f.verdict != "holds"] == ["lemma5", "lemma5_corrected"]
    by_name = {f.claim: f for f in findings}
    assert by_name["theorem1"].reference == near(3595.9, 1)  # A/α², with A = 359,591 and α = 10.
    assert by_name["corollary1"].reference == near(10, 0.01)
    assert by_name["theorem2"].reference == near(oracle.best(ho.Scenario(**HYBRID)), 1e-6)


def test_lemma_1_errs_either_way():
    high = judge("lemma1", {"rician": 0}, n_active=570, n_passive=150, alpha=25)
    assert outcome(high) == ("fails", near(8.70, 0.005), near(7.88, 0.02))
    keys = {"rician": "0 dB", "user_distance": 2, "amplifier_noise": "-60 dBm", "budget": 3005}
    low = judge("lemma1", keys, n_active=1, n_passive=3000, alpha=25)
    assert outcome(low) == ("fails", near(14.88, 0.005), near(15.4, 0.02))
    assert judge("lemma1", {"rician": 0}, threshold=1).verdict == "holds"


def test_lemma_1_reports_a_fixed_geometry_apart():
    assert "geometry" in judge("lemma1", {"phase_bits": 1, "budget": 5}).reason


def test_lemma_2_advises_active_elements_where_passive_ones_win():
    keys = LOS | {"budget": 100000}
    s = ho.Scenario(**keys)
    with_active = oracle.best_capacities(s, *oracle.frontier(s))[1:].max()
    assert outcome(judge("lemma2", keys)) == ("fails", near(with_active, 1e-6), near(24.388392))
    assert judge("lemma2_corrected", keys).verdict == "holds"


@pytest.mark.parametrize("keys", [{"amplification_power": "-55 dBm"}, {"budget": 4}])
def test_lemma_2_where_no_active_element_is_feasible(keys):
    assert outcome(judge("lemma2_corrected", keys)) == ("holds", 0, 0)
    assert judge("lemma2", keys).verdict == ("fails" if "budget" in keys else "holds")


@pytest.mark.parametrize(
    ("keys", "options", "alpha"), [({}, {"n_active": 100}, 59.97), ({"budget": 2849.9}, {}, 25.139)]
)
def test_lemma_3_leaves_the_bounds(keys, options, alpha):
    assert outcome(judge("lemma3", keys, **options)) == ("fails", near(alpha, 0.005), 10**1.4)
    assert outcome(judge("lemma3_corrected", keys, **options)) == ("holds", 0, 0)
    assert "breaks alpha_max" in judge("lemma4", keys, **options).reason


def test_lemma_4_amplifies_too_much_noise():
    design = {"n_active": 1000, "n_passive": 3000}
    assert outcome(judge("lemma4", CLOSE, **design)) == ("fails", near(20.152), near(21.445))
    corrected = judge("lemma4_corrected", CLOSE, **design)
    assert outcome(corrected) == ("holds", near(21.445), near(21.445))
    assert "α = 1.3333" in corrected.reason


def test_a_surface_too_large_for_a_variable_each():
    findings = ho.verify(ho.Scenario(budget=1e6, amplification_power="25 dBm"), n_active=100_000)
    by_name = {f.claim: f for f in findings}
    expected = oracle.best_capacities(ho.Scenario(amplification_power="25 dBm"), 1e5, 5e5)
    assert outcome(by_name["lemma4_corrected"]) == ("holds", *[near(expected, 1e-6)] * 2)
    assert "scaled down" in by_name["phases"].reason


def test_theorem_1_is_right_but_cannot_always_be_built():
    keys = LOS | {"active_cost": 15, "budget": 10000}
    assert judge("theorem1", keys).verdict == "holds"
    for claim in ("theorem1_feasible", "algorithm_feasible"):
        finding = judge(claim, keys)
        assert outcome(finding) == ("fails", near(30, 0.05), 10**1.4)
        assert "(570, 1450)" in finding.reason


def test_theorem_2_needs_little_amplified_noise():
    assert outcome(judge("theorem2", STRONG)) == ("fails", near(23.914), near(24.388))
    assert outcome(judge("theorem2_corrected", STRONG)) == ("holds", near(24.388), near(24.388))


def test_lemma_5_has_its_inequality_reversed():
    assert outcome(judge("lemma5", {"rician": 0})) == ("fails", near(2.924), near(8.715))
    corrected = judge("lemma5_corrected", {"rician": 0})
    assert outcome(corrected) == ("holds", near(8.715), near(8.715))
    assert "(1, 2995) with α = 599.66" in corrected.reason


@pytest.mark.parametrize("rician", ["-10 dB", "0 dB", "10 dB", "30 dB"])
def test_the_printed_capacity_formula_loses_scattered_power(rician):
    printed, corrected = (
        judge(f"capacity_formula{x}", {"rician": rician}) for x in ("", "_corrected")
    )
    assert (printed.verdict, corrected.verdict) == ("fails", "holds")
    assert printed.closed_form < printed.reference


@pytest.mark.parametrize(
    ("claim", "keys", "options", "condition"),
    [
        ("theorem1", {}, {}, "line of sight"),
        ("theorem1", LOS | {"direct_gain": 1e-12}, {}, "direct_gain"),
        ("theorem1", LOS | {"budget": 0}, {}, "above zero"),
        ("theorem2", LOS | {"max_elements": 9}, {}, "max_elements"),
        ("corollary1", LOS, {}, "W_A-H"),
        ("lemma4", {"budget": 500}, {}, "favourable"),
        ("lemma4", {}, {"n_active": 0}, "one active"),
        ("lemma4_corrected", {}, {"n_active": 10**6}, "cannot feed"),
        ("lemma5", {}, {}, "Rayleigh"),
        ("phases", {"phase_bits": 2}, {}, "phase_bits"),
        ("theorem2", LOS | {"reflection_loss": "1 dB"}, {}, "reflection_loss"),
        ("lemma1", {"tile_size": 4}, {}, "tile_size"),
    ],
)
def test_an_unmet_condition_is_named(claim, keys, options, condition):
    finding = judge(claim, keys, **options)
    assert outcome(finding) == ("not applicable", None, None)
    assert condition in finding.reason


@pytest.mark.parametrize("seed", range(6))
def test_correct_statements_hold_under_every_physical_extension(seed):
    sound = ["phases", "theorem1", "corollary1", *(c for c in CHECKS if c.endswith("_corrected"))]
    findings = ho.verify(oracle.random_scenario(seed, most=300), claims=sound)
    assert [f for f in findings if f.verdict == "fails"] == []


def test_a_reflection_loss_leaves_the_claims_that_allow_for_it():
    keys = {"reflection_loss": "2 dB", "amplification_power": "-5 dBm", "user_distance": 4}
    s = ho.Scenario(**keys, direct_gain="-80 dB", bs_antennas=4, budget=300)
    held = [f.claim for f in ho.verify(s) if f.verdict != "not applicable"]
    corrected = [f"{name}_corrected" for name in ("lemma2", "lemma3", "lemma4", "capacity_formula")]
    assert {*held} - {"lemma3"} == {"phases", "lemma1", *corrected}
    assert {f.verdict for f in ho.verify(s, claims=held)} == {"holds"}


def scaled(value, factor):
    if isinstance(value, closed_form.Allocation):
        return closed_form.Allocation(*(factor * count for count in value))
    return factor * value


@pytest.mark.parametrize("factor", [0.99, 1.01])
@pytest.mark.parametrize(
    ("function", "claim", "keys"),
    [
        ("phases", "phases", {}),
        ("lemma1", "lemma1", {}),
        ("lemma4", "lemma4", {}),
        ("lemma4_corrected", "lemma4_corrected", {}),
        ("lemma4_corrected", "lemma4_corrected", CLOSE),
        ("capacity_formula", "capacity_formula", LOS),
        ("capacity_formula_corrected", "capacity_formula_corrected", {"rician": 0}),
        ("theorem1", "theorem1", HYBRID),
        ("threshold_active_hybrid", "theorem1", HYBRID),
        ("corollary1", "corollary1", HYBRID),
        ("capacity_active", "theorem2", LOS),
        ("capacity_hybrid", "theorem2", HYBRID),
        ("capacity_passive", "theorem2_corrected", STRONG),
        ("lemma5_corrected", "lemma5_corrected", {"rician": 0}),
    ],
)
def test_a_closed_form_spoilt_by_one_per_cent_is_caught(monkeypatch, function, claim, keys, factor):
    assert judge(claim, keys).verdict == "holds"
    right = getattr(closed_form, function)
    monkeypatch.setattr(closed_form, function, lambda *args: scaled(right(*args), factor))
    assert judge(claim, keys).verdict == "fails"


def test_spoilt_thresholds_are_caught(monkeypatch):
    threshold = closed_form.threshold_hybrid_passive(ho.Scenario())
    keys = LOS | {"budget": 1.005 * threshold}
    assert judge("theorem2", keys).verdict == "holds"
    monkeypatch.setattr(closed_form, "threshold_hybrid_passive", lambda s: 1.01 * threshold)
    assert judge("theorem2", keys).verdict == "fails"

    right = closed_form.lemma3_corrected
    monkeypatch.setattr(closed_form, "lemma3_corrected", lambda s, a: right(s, 1.01 * a))
    assert judge("lemma3_corrected", {}).verdict == "fails"


def test_an_unproven_answer_gives_no_verdict(monkeypatch):
    solve = reference.api.solve
    monkeypatch.setattr(
        reference.api, "solve", lambda *a, **k: replace(solve(*a, **k), status="time_limit")
    )
    with pytest.raises(ho.SolverError, match=r"phases could not be judged.*time_limit"):
        judge("phases", {})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"claims": "lema1"}, "lemma1"),
        ({"claims": [len]}, "Claim"),
        ({"n_active": -1}, "n_active"),
        ({"n_passive": 0.5}, "n_passive"),
        ({"alpha": "loud"}, "alpha"),
        ({"threshold": -1}, "threshold"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ho.InputError, match=message):
        ho.verify(ho.Scenario(), **options)
