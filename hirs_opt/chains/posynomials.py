"""Write a geometric programme with + and ×, for many routes at once.

Beside its convex rows the programme has ties, y = u + v, which are not convex in logarithms.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hirs_opt.core.link import Values

NOTHING = -300.0
"""The logarithm that stands for zero. No product of keys can lift it to anything that counts."""

SLACK = 1e-9
"""Each limit is relaxed by this share, which covers `NOTHING` and the check's own tolerance."""

_MOST_TERMS = 8

Powers = tuple[tuple[int, int], ...]
"""A monomial's variables, each with its exponent."""


def logarithm(value: Values) -> Values:
    return np.log(np.maximum(value, np.exp(NOTHING)))


@dataclass(frozen=True, eq=False)
class Posynomial:
    """A sum of monomials, each with the logarithm of its coefficient on every route."""

    terms: dict[Powers, Values]

    __array_ufunc__ = None  # So that an array times this is one posynomial, not an array of them.

    @staticmethod
    def of(value: Any) -> "Posynomial":
        if isinstance(value, Posynomial):
            return value
        return Posynomial({(): logarithm(value)} if np.any(value) else {})

    def __add__(self, other: Any) -> "Posynomial":
        terms = dict(self.terms)
        for powers, offset in self.of(other).terms.items():
            terms[powers] = np.logaddexp(terms[powers], offset) if powers in terms else offset
        return Posynomial(terms)

    def __mul__(self, other: Any) -> "Posynomial":
        product = Posynomial({})
        for powers, offset in self.of(other).terms.items():
            product += Posynomial({_joined(p, powers): b + offset for p, b in self.terms.items()})
        return product

    def __truediv__(self, monomial: Any) -> "Posynomial":
        ((powers, offset),) = self.of(monomial).terms.items()
        return self * Posynomial({tuple((i, -power) for i, power in powers): -offset})

    __radd__, __rmul__ = __add__, __mul__

    @property
    def index(self) -> int:
        """The number of the variable that this is."""
        (((index, _),),) = self.terms
        return index


def _joined(first: Powers, second: Powers) -> Powers:
    powers = dict(first)
    for index, power in second:
        powers[index] = powers.get(index, 0) + power
    return tuple(sorted(item for item in powers.items() if item[1]))


class Programme:
    """Variables within bounds, and rows that are at most 1 or, in a tie, exactly 1."""

    def __init__(self) -> None:
        self.low: list[Values] = []
        self.high: list[Values] = []
        self.rows: list[Posynomial] = []
        self.totals: dict[int, int] = {}
        """The rows that define a variable, each with that variable."""
        self.ties: list[int] = []

    def variable(self, low: Values, high: Values) -> Posynomial:
        """A variable whose logarithm lies between `low` and `high`."""
        self.low.append(low)
        self.high.append(high)
        return Posynomial({((len(self.low) - 1, 1),): 0.0})

    def require(self, value: Any, limit: Values) -> None:
        scale = 1 / (np.maximum(limit, 1e-60) * (1 + SLACK))
        if (row := Posynomial.of(value) * scale).terms:
            self.rows.append(row)

    def above(self, value: Posynomial) -> Posynomial:
        """A variable that is at least `value`."""
        ends = (
            self._extreme(value, *box) for box in ((self.low, self.high), (self.high, self.low))
        )
        total = self.variable(*ends)
        self.totals[len(self.rows)] = total.index
        self.rows.append(value / total)
        return total

    def at_least(self, value: Any) -> Posynomial:
        """`value`, or a variable above it where that keeps a long chain's rows short."""
        value = Posynomial.of(value)
        return self.above(value) if len(value.terms) > _MOST_TERMS else value

    def exactly(self, value: Any) -> Posynomial:
        """`value` as one monomial, by a tie for each of its additions."""
        terms = [Posynomial(dict([term])) for term in Posynomial.of(value).terms.items()]
        total = terms[0]
        for term in terms[1:]:
            self.ties.append(len(self.rows))
            total = self.above(total + term)
        return total

    def drop_unused_ties(self) -> None:
        """Forget each total that no other row reads, such as Σα² under line of sight."""
        for tie in reversed(self.ties.copy()):
            others = (row for number, row in enumerate(self.rows) if number != tie)
            used = {index for row in others for powers in row.terms for index, _ in powers}
            if self.totals[tie] not in used:
                self.rows[tie] = Posynomial({})
                self.ties.remove(tie)
                del self.totals[tie]

    @staticmethod
    def _extreme(value: Posynomial, rising: list[Values], falling: list[Values]) -> Values:
        total = -np.inf
        for powers, offset in value.terms.items():
            term = sum(power * (rising if power > 0 else falling)[i] for i, power in powers)
            total = np.logaddexp(total, offset + term)
        return total
