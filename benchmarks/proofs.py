"""Proofs for all parameters, among them those that are too slow for the tests."""

from functools import partial

import hirs_opt as ho
from benchmarks.harness import Case

PROVEN = ("theorem1", "corollary1", "theorem2_corrected", "lemma3_corrected")
REFUTED = ("theorem2", "lemma4", "lemma5")


def verdicts(*claims):
    return [ho.prove(claim).verdict for claim in claims]


def late_threshold(s):
    spent = min(s.budget, 1.01 * ho.closed_form.threshold_active_hybrid(s))
    return spent / s.active_cost, (s.budget - spent) / s.passive_cost


def nearly_theorem1():
    return verdicts(ho.Claim("late", late_threshold, problem="p5", tolerance=0.01))


def is_proven(found, _):
    return found == ["proven"]


CASES = [
    Case(
        "Four of the paper's claims proven and three refuted, imports included",
        partial(verdicts, *PROVEN, *REFUTED),
        check=lambda found, _: found == ["proven"] * len(PROVEN) + ["refuted"] * len(REFUTED),
        max_seconds=30,
        repeats=1,
    ),
    *(
        Case(f"Proof of {name}", partial(verdicts, name), check=is_proven, repeats=1)
        for name in ("lemma4_corrected", "lemma5_corrected")
    ),
    Case(
        "Proof that a threshold 1 % too high loses under 0.01 bit/s/Hz",
        nearly_theorem1,
        check=is_proven,
        repeats=1,
    ),
]
