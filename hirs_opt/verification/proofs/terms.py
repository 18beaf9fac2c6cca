"""SMT-LIB terms, held as products of powers so that no comparison needs a division.

Z3 is many times quicker on polynomials. Only a factor that is known to be above zero may have a
negative power, so multiplying it away never turns an inequality round.
"""

import numbers
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

Factors = Mapping[str, int]
"""Each factor's text, and its power."""

_SIMPLE = 1000
"""The greatest denominator of a fraction that a constant is taken for."""


def rational(value: Any) -> Fraction:
    """A constant as it was written: 1/3 or 1/10, not the binary number that stands for it."""
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    simple = Fraction(float(value)).limit_denominator(_SIMPLE)
    return simple if float(simple) == float(value) else Fraction(repr(float(value)))


def literal(value: Any) -> str:
    exact = rational(value)
    if exact < 0:
        return f"(- {literal(-exact)})"
    if exact.denominator == 1:
        return str(exact)
    decimal = np.format_float_positional(float(exact), trim="0")
    return decimal if Fraction(decimal) == exact else f"(/ {exact.numerator} {exact.denominator})"


def raised(factors: Factors, power: int) -> Factors:
    return {factor: own * power for factor, own in factors.items() if power}


def times(left: Factors, right: Factors) -> Factors:
    if "0" in left or "0" in right:
        return {"0": 1}
    powers = {factor: left.get(factor, 0) + right.get(factor, 0) for factor in {**left, **right}}
    return {factor: power for factor, power in powers.items() if power and factor != "1"}


def denominator(*terms: Factors) -> Factors:
    """The least product that clears every negative power."""
    below = {factor for term in terms for factor, power in term.items() if power < 0}
    return {factor: -min(term.get(factor, 0) for term in terms) for factor in below}


def text(factors: Factors) -> str:
    if below := denominator(factors):
        return f"(/ {text(times(factors, below))} {text(below)})"
    each = [factor for factor in sorted(factors, key=_order) for _ in range(factors[factor])]
    return f"(* {' '.join(each)})" if len(each) > 1 else "".join(each) or "1"


def _order(factor: str) -> tuple[bool, str]:
    return factor.startswith("("), factor


def joined(sign: str, left: Factors, right: Factors) -> str:
    """A sum, difference or relation of two terms, both multiplied by their `denominator`."""
    below = denominator(left, right)
    return f"({sign} {text(times(left, below))} {text(times(right, below))})"


def names_in(facts: Iterable[str]) -> set[str]:
    return set(re.findall(r"[A-Za-z]\w*", " ".join(facts))) - {"and", "or", "not"}
