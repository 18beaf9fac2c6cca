"""`prove`. Each false claim here is false by hand: a wrong design stands in for Theorem 1's."""

import ast
import copy
import inspect
import itertools
import math
import pickle
import random
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import z3

import hirs_opt as ho
from hirs_opt import closed_form as cf
from hirs_opt.solvers import process, smt
from hirs_opt.solvers.outcome import Clock
from hirs_opt.verification.proofs import prover, terms
from hirs_opt.verification.proofs.symbols import Sign, Symbol
from hirs_opt.verification.proofs.tracer import Tracer


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    """Quicker, and harder: what samples would have found is left to Z3. Turns are long."""
    for name, value in {"_BATCH": 1, "_SAMPLES": 2, "_TURN": 30, "_GLANCE": 10}.items():
        monkeypatch.setattr(prover, name, value)


@pytest.fixture
def unsimplified(monkeypatch):
    monkeypatch.setattr(prover, "simplified", lambda s, *_: s)


def formula(function, **options):
    return ho.Claim("mine", function, problem="p5", **options)


def that(function, **options):
    return ho.Claim.that("mine", function, problem="p5", **options)


def proof_of(claim, verdict, **options):
    proof = ho.prove(claim, time_limit=None, **options)
    assert proof.verdict == verdict, proof.reason
    if verdict == "refuted":
        with np.errstate(all="ignore"):
            assert ho.verify(proof.counterexample, claims=claim)[0].verdict == "fails"
    else:
        assert proof.counterexample is None
    return proof


def z3_alone(proof, folder):
    proof.export(folder / "claim.smt2")
    text = (folder / "claim.smt2").read_text(encoding="ascii")
    assert text.count("(check-sat)") == 1
    context = z3.Context()
    return z3.Z3_eval_smtlib2_string(context.ref(), text).strip()


def half(s):
    return s.budget / 2 / s.active_cost, s.budget / 2 / s.passive_cost


def all_active(s):
    return s.budget / s.active_cost, 0


def spending(s, most):
    spent = min(s.budget, most)
    return spent / s.active_cost, (s.budget - spent) / s.passive_cost


def in_band(s):
    return 1000 < s.budget < 1000.001


def wrong_if(test):
    return formula(lambda s: half(s) if test(s) else cf.theorem1(s))


@pytest.mark.parametrize("name", ["theorem1", "corollary1", "lemma3_corrected"])
def test_a_true_result_is_proven_and_z3_alone_agrees(name, tmp_path):
    assert z3_alone(proof_of(name, "proven"), tmp_path) == "unsat"


def test_the_theorem_on_architectures_needs_its_correction(tmp_path):
    proof_of("theorem2_corrected", "proven")
    proof = proof_of("theorem2", "refuted")
    assert cf.a_sum(proof.counterexample) * cf.noise_ratio(proof.counterexample) > 3
    assert z3_alone(proof, tmp_path) == "sat"


def test_lemma_5_is_refuted_at_the_papers_own_values():
    assert proof_of("lemma5", "refuted").counterexample == ho.Scenario(rician=0)


HINTS = {"active_cost": 3, "passive_cost": 2, "element_snr": 1}
"""Values that help Z3 to a solution sooner."""


def spoilt(name):
    """The function `name` with one constant changed, or one inequality turned round."""
    tree = ast.parse(inspect.getsource(getattr(cf, name)))
    turned = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}
    for place, node in enumerate(ast.walk(tree)):
        edits = []
        if isinstance(node, ast.Constant) and type(node.value) is int and node.value:
            is_power = any(
                getattr(n, "right", None) is node and isinstance(n.op, ast.Pow)
                for n in ast.walk(tree)
            )
            edits = [("value", 1 if is_power else node.value * 1.0001)]
        elif isinstance(node, ast.Compare):
            edits = [
                ("ops", [*node.ops[:i], turned[type(op)](), *node.ops[i + 1 :]])
                for i, op in enumerate(node.ops)
                if type(op) in turned
            ]
        for field, value in edits:
            mutant, namespace = copy.deepcopy(tree), dict(vars(cf))
            setattr(list(ast.walk(mutant))[place], field, value)
            exec(compile(mutant, name, "exec"), namespace)
            yield namespace[name]


@pytest.mark.parametrize(
    ("name", "claim", "count"),
    [
        ("threshold_active_hybrid", "theorem1", 2),
        ("corollary1", "corollary1", 1),
        ("lemma3_corrected", "lemma3_corrected", 4),
        ("theorem2", "theorem2_corrected", 2),
        ("theorem2_corrected", "theorem2_corrected", 3),
        ("threshold_active_passive", "theorem2_corrected", 2),
        ("threshold_hybrid_passive", "theorem2_corrected", 4),
        ("capacity_active", "theorem2_corrected", 1),
        ("lemma5_corrected", "lemma5_corrected", 5),
        ("capacity_hybrid", "theorem2_corrected", 3),
        ("capacity_passive", "theorem2_corrected", 1),
    ],
)
def test_any_spoilt_constant_or_inequality_loses_the_proof(monkeypatch, name, claim, count):
    """A proof needs unsat for the claim's one script, so a solution of it rules "proven" out."""
    mutants = list(spoilt(name))
    assert len(mutants) == count
    for mutant in mutants:
        monkeypatch.setattr(cf, name, mutant)
        (script,) = prover._Prover(claim, None, None, Clock()).evidence.trace.scripts
        hints = "".join(f"(assert (= {k} {v}))" for k, v in HINTS.items() if k in script)
        assert smt.decide(script.replace("(check-sat)", hints), Clock(60)).status == "sat"


def test_a_fault_too_small_for_verify_is_neither_proven_nor_refuted(monkeypatch):
    monkeypatch.setattr(cf, "corollary1", lambda s: 2.000001 * s.active_cost / s.passive_cost)
    monkeypatch.setattr(prover, "_GLANCE", 0.05)  # Z3 would search long for a visible fault.
    assert "too small" in proof_of("corollary1", "unknown").reason


def test_a_spoilt_a_sum_is_not_taken_for_a(monkeypatch):
    right = cf.a_sum
    monkeypatch.setattr(cf, "a_sum", lambda s: right(s) * (1 + 1e-7 * (type(s) is ho.Scenario)))
    proof_of("theorem1", "unknown")


def test_no_claim_rests_on_a_spoilt_theorem_1(monkeypatch):
    monkeypatch.setattr(cf, "theorem1", half)
    assert "Theorem 1" in proof_of(that(lambda s, best: s.budget > 0), "unknown").reason


def test_a_threshold_one_per_cent_too_high_is_refuted(unsimplified):
    proof_of(formula(lambda s: spending(s, 1.01 * cf.threshold_active_hybrid(s))), "refuted")


def test_half_the_budget_on_each_kind(tmp_path, unsimplified):
    """The optimum's amplitude tends to twice this one's as the budget grows: 2 bit/s/Hz."""
    assert z3_alone(proof_of(formula(half, tolerance=2), "proven"), tmp_path) == "unsat"
    proof_of(formula(half, tolerance=1.5), "refuted")
    assert ho.prove(formula(half, tolerance=1.9999999), time_limit=0.3).verdict != "proven"


def in_watts(s):
    incident = s.tx_power * s.reference_gain * s.bs_distance**-2 + s.amplifier_noise
    return spending(s, s.amplification_power / incident * s.passive_cost**2 / s.active_cost / 4)


def with_numpy(s):
    best = (np.sqrt(cf.a_sum(s)) * 0.5 * s.passive_cost / abs(-s.active_cost)) ** 2
    a = np.clip(best, 0, s.budget / s.active_cost)
    return (
        np.array([0, s.budget / s.passive_cost])
        + np.array([1, -s.active_cost / s.passive_cost]) * a
    )


@pytest.mark.parametrize(
    "claim",
    [
        formula(in_watts),
        formula(with_numpy),
        formula(cf.capacity_hybrid, condition=lambda s: s.budget > cf.threshold_active_hybrid(s)),
        that(lambda s, best: best.objective_value >= cf.capacity_active(s)),
        that(lambda s, best: best.relaxed_n_active * s.active_cost <= s.budget),
    ],
    ids=["keys", "numpy", "capacity", "logarithms", "equality"],
)
def test_ways_to_write_a_true_claim(claim):
    proof_of(claim, "proven")


def test_ranges_and_fixed_keys_narrow_it_and_are_listed():
    """W_A-H is 17979.6 at the defaults, and twice that with half the gain."""
    claim, whole = formula(all_active), ho.Scenario()
    reason = proof_of(claim, "proven", ranges={"budget": (10, 17979)}, fixed=whole).reason
    assert "budget from 10 to 17979" in reason
    assert (
        proof_of(
            claim, "refuted", ranges={"budget": (10, 18100)}, fixed=whole
        ).counterexample.budget
        > 17980
    )
    slanted = whole.replace(element_pattern=1, bs_incidence=60)
    reason = proof_of(claim, "proven", ranges={"budget": (10, 35000)}, fixed=slanted).reason
    assert "bs_incidence=60" in reason


@pytest.mark.parametrize(("end", "verdict"), [(1000.0001, "refuted"), (999.9999, "proven")])
def test_a_range_is_not_rounded_in_its_favour(end, verdict, unsimplified):
    proof_of(that(lambda s, best: s.budget < 1000), verdict, ranges={"budget": (10, end)})


def test_a_key_that_follows_a_range_is_not_held():
    claim = that(lambda s, best: s.reference_gain > 7.2e-7)  # False above 28.1 GHz.
    keys = {"ranges": {"frequency": ("1 GHz", "28.2 GHz")}, "fixed": {"reference_gain": None}}
    assert ho.prove(claim, **keys).verdict != "proven"


@pytest.mark.parametrize(
    "keys", [{"max_elements": 10**9}, {"direct_gain": 1e-30}, {"reflection_loss": "1e-9 dB"}]
)
def test_another_problem_is_not_proven_as_the_papers(keys):
    assert next(iter(keys)) in proof_of(formula(cf.theorem1), "unknown", fixed=keys).reason


@pytest.mark.parametrize(
    "test",
    [
        in_band,
        lambda s: 2 < cf.a_sum(s) * cf.noise_ratio(s) < 2.00001,
        lambda s: s.budget == Fraction(2001, 2),
        lambda s: s.rician == math.inf and in_band(s),
        lambda s: s.rician_bs is not None and in_band(s),
        lambda s: not s.amplifier_noise,
        lambda s: s.reference_gain > 0.01,
        lambda s: np.floor(s.budget / 100) == 7 and s.budget > 799.999,
        lambda s: np.maximum(s.budget, 0) is not s.budget and in_band(s),
    ],
)
def test_a_thin_band_is_found(test, unsimplified):
    proof_of(wrong_if(test), "refuted")


def swallowing(function):
    def test(s):
        with suppress(BaseException):
            return function(s)
        return False

    return test


def matching(s):
    match s.budget:
        case float():
            return in_band(s)
    return False


CALLS = itertools.count()


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        (lambda s: 31 < math.sqrt(s.budget) < 31.00001, "np.sqrt"),
        (lambda s: float(s.budget) == 1000, "float"),
        (lambda s: int(s.budget) == 987654321, "real counts"),
        (lambda s: s.budget // 1 == 987654321, "real counts"),
        (lambda s: np.sin(s.budget) == 0.5, "np.sin"),
        (lambda s: 2 ** (1 / s.budget) == 2, "exponent"),
        (lambda s: s.budget**0.123 == 2, "power"),
        (lambda s: np.log2(s.budget) == 10, "logarithm"),
        (lambda s: s.budget in {1000}, "set"),
        (lambda s: f"{s.budget}" == "1000.0", "text"),
        (lambda s: s.budget == Decimal(1000), "Decimal"),
        (lambda s: np.array([s.budget], dtype=float)[0] == 1000, "float"),
        (lambda s: s == ho.Scenario(budget=7), "whole"),
        (lambda s: s.replace(budget=1) is None, "replace"),
        (lambda s: copy.deepcopy(s.budget) == 1000, "copies"),
        (lambda s: type(s.budget) is float and in_band(s), "type"),
        (lambda s: isinstance(s.budget, float) and in_band(s), "isinstance"),
        (lambda s: np.isscalar(s.budget) and in_band(s), "on numbers"),
        (lambda s: ~(np.sqrt(s.budget) > 0) + 2 == 2 and in_band(s), "on numbers"),
        (matching, "on numbers"),
        (swallowing(lambda s: math.sqrt(s.budget) == 31), "np.sqrt"),
        (swallowing(lambda s: s.budget.hex() == "0x1p+10"), "AttributeError"),
        (lambda s: random.random() < 1e-12, "random"),
        (lambda s: s.budget == 1000 + next(CALLS) / 7, "each time"),
    ],
)
def test_what_a_symbol_cannot_follow_is_unknown(test, cause):
    assert cause in proof_of(wrong_if(test), "unknown").reason


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        (lambda s: 1 / (s.budget - 1000) == 0, "divides by zero"),
        (lambda s: 1 / cf.noise_ratio(s) < 0, "divides by zero"),
        (swallowing(lambda s: 1 / (s.budget - 1000) == 0), "divides by zero"),
        (lambda s: np.sqrt(s.budget - 1e-3) < 0, "root of a negative"),
        (lambda s: s.budget * s.rician < 0, "infinite"),
    ],
)
def test_an_operation_without_a_value_is_no_proof(test, cause):
    assert cause in proof_of(wrong_if(test), "unknown").reason


def test_a_condition_can_leave_such_a_case_out():
    def test(s, best):
        return 1 / (1000 - s.budget) < 0 < np.sqrt(s.budget - 1000) * (s.rician + 1)

    proof_of(that(test, condition=lambda s: s.budget > 1000 and s.rician < math.inf), "proven")


def test_an_infinite_rician_factor_is_among_all_values(unsimplified):
    proof = proof_of(that(lambda s, best: s.rician / (s.rician + 1) < 1), "refuted")
    assert proof.counterexample.rician == math.inf


def test_a_sample_refutes_what_cannot_be_traced(tmp_path, unsimplified):
    proof = proof_of(formula(lambda s: (math.sqrt(s.budget) / 99, 0)), "refuted")
    with pytest.raises(ho.InputError, match="nothing to export"):
        proof.export(tmp_path / "claim.smt2")


@pytest.mark.parametrize(
    ("claim", "remedy"),
    [
        (ho.Claim.that("p2", lambda s, best: best.n_active >= 0), 'problem="p5"'),
        (that(lambda s, best: best.n_active >= 0), "relaxed_n_active"),
        ("phases", "phases"),
    ],
)
def test_whole_counts_are_only_sampled(claim, remedy):
    assert remedy in proof_of(claim, "unknown").reason


@pytest.mark.parametrize(
    ("claim", "options"),
    [
        (formula(half, condition=lambda s: s.budget < 0), {}),
        (formula(half, condition=lambda s: s.budget > 50), {"ranges": {"budget": (10, 20)}}),
        (formula(half, condition=lambda s: s.alpha_min > s.alpha_max), {}),
        (formula(cf.theorem1, condition=lambda s: s.budget > 1e10 * s.active_cost), {}),
        ("theorem1", {"fixed": {"rician": 3}}),
    ],
)
def test_conditions_that_nothing_satisfies_prove_nothing(claim, options):
    assert "proves nothing" in proof_of(claim, "unknown", **options).reason


def counting(s):
    n = 0
    while n < s.budget / 1e4:
        n += 1
    return False


def iterating(s):
    x = s.budget
    for _ in range(30):
        x = (x + s.budget / x) / 2
    return x < 0


@pytest.mark.parametrize(("test", "cause"), [(counting, "paths"), (iterating, "too long")])
def test_a_loop_ends(test, cause):
    assert cause in proof_of(wrong_if(test), "unknown").reason


def test_the_time_limit_ends_even_a_function_that_never_returns():
    def endless(s):
        while True:
            s.max_elements  # noqa: B018

    for claim, seconds in ((formula(endless), 0.05), ("theorem1", 0)):
        proof = ho.prove(claim, time_limit=seconds)
        assert (proof.verdict, "time limit" in proof.reason) == ("unknown", True)


def test_ctrl_c_passes_through_the_tracer():
    def interrupted(s):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ho.prove(formula(interrupted))


def test_a_failure_of_z3_is_not_a_verdict(monkeypatch):
    with pytest.raises(ho.SolverError, match="Z3 failed"):
        smt.decide("(assert (< x", Clock())
    monkeypatch.setattr(process, "run", lambda *_, **__: {"status": "killed"})
    assert smt.decide("", Clock()).status == "unknown"


@pytest.mark.parametrize(
    ("claim", "options", "message"),
    [
        ("theorem", {}, "Did you mean"),
        (["theorem1"], {}, "one claim"),
        ("theorem1", {"time_limit": -1}, "time_limit"),
        ("theorem1", {"ranges": {"budget": (2, 1)}}, "backwards"),
        (formula(lambda s: s.budgt), {}, "budgt"),
    ],
)
def test_bad_input_is_refused(claim, options, message):
    with pytest.raises(ho.InputError, match=message):
        ho.prove(claim, **options)


def test_a_claims_name_stays_a_comment(tmp_path):
    proof = proof_of(ho.Claim("α\n(assert false)\r", half, problem="p5"), "refuted")
    assert z3_alone(pickle.loads(pickle.dumps(proof)), tmp_path) == "sat"
    with pytest.raises(ho.InputError, match="exists"):
        proof.export(tmp_path / "claim.smt2")


def test_constants_are_read_as_they_were_written():
    written = [0.1, 1 / 3, -2.5, 1e-13, 0.1 + 0.2]
    expected = ["0.1", "(/ 1 3)", "(- 2.5)", "0.0000000000001", "0.30000000000000004"]
    assert list(map(terms.literal, written)) == expected


def expression(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "z", "F(2)", "F(-3, 2)", "F(0)", "F(1)"])
    form = rng.choice(["({} + {})", "({} - {})", "({} * {})", "({} / {})", "abs({})", "({})**-2"])
    return form.format(expression(rng, depth - 1), expression(rng, rng.randrange(depth)))


def test_random_expressions_mean_to_z3_what_they_mean_in_fractions():
    rng = random.Random(0)
    for _ in range(300):
        point = {
            name: Fraction(rng.randint(low, 3), 2)
            for name, low in zip("xyz", (1, 0, -3), strict=True)
        }
        code = f"{expression(rng, 3)} {rng.choice(['<', '>=', '=='])} y * 0 + {expression(rng, 1)}"
        try:
            expected = eval(code, {"F": Fraction, **point})
        except ZeroDivisionError:
            expected = None
        tracer = Tracer(Clock())
        names = {
            name: Symbol.variable(tracer, name, sign)
            for name, sign in zip("zyx", Sign, strict=True)
        }
        paths = tracer.explore(lambda code=code, names=names: eval(code, {"F": Fraction, **names}))
        values = "".join(f"(define-fun {n} () Real {terms.literal(v)})" for n, v in point.items())
        cases = "".join(f"(assert (and true {' '.join(path.facts)}))" for path in paths)
        holding = (
            z3.is_true(z3.simplify(case))
            for case in z3.parse_smt2_string(f"(set-logic QF_NRA){values}{cases}")
        )
        assert [path.answer for path in itertools.compress(paths, holding)] == [expected], code
