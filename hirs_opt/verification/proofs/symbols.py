"""Numbers that write down, in SMT-LIB, what is done to them.

A comparison gives a plain bool, and the tracer comes back for the other. Whatever else a float
can do is either followed exactly or ends the path: nothing is approximated.
"""

import math
import numbers
import operator
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NoReturn

import numpy as np

from hirs_opt.verification.proofs import terms
from hirs_opt.verification.proofs.terms import Factors
from hirs_opt.verification.proofs.tracer import Tracer

_LONGEST = 20_000
"""Characters in one expression. An iteration doubles its length at each step."""
_HIGHEST_POWER = 16
_TIE = 1e-9
"""Two values closer than this, relatively, may be equal but for rounding."""

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_RELATIONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq}
_KEEP_TO = "Keep to arithmetic, powers, np.sqrt, min, max, abs and if."


class Sign(IntEnum):
    """What is plain of a symbol's sign. It spares the tracer, and a reader, impossible paths."""

    ANY = 0
    NONNEGATIVE = 1
    POSITIVE = 2
    """Each of its factors is above zero."""


def _sign_of(operation: str, left: Sign, right: Sign) -> Sign:
    if operation == "-" or Sign.ANY in (left, right):
        return Sign.ANY
    return {"+": max(left, right), "*": min(left, right), "/": left}[operation]


def refusal(obstacle: str) -> Any:
    """A method that ends the path."""
    return lambda self, *_, **__: self._tracer.stop(obstacle)


class _Traced:
    """What a symbol and a logarithm share: NumPy's functions, and the ways out of the trace."""

    _tracer: Tracer
    is_symbolic = True

    __float__ = __complex__ = refusal(
        "It makes a float of a symbol, as float() and the functions of math do. Leave out float(), "
        "and write np.sqrt or ** for math.sqrt or math.pow."
    )
    __int__ = __index__ = __trunc__ = __round__ = __mod__ = __rmod__ = refusal(
        "It rounds a symbol, as int(), round() and % do. State it for real counts."
    )
    __hash__ = refusal("It uses a symbol in a set, a dict or a cache. Compare with == instead.")
    __repr__ = __format__ = refusal("It makes text of a symbol. Leave out print and str.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        function = _UFUNCS.get(ufunc.__name__)
        if function is None or method != "__call__" or options:
            self._tracer.stop(f"It applies np.{ufunc.__name__} to a symbol. {_KEEP_TO}")
        arrays = (np.array(each, dtype=object) for each in inputs)
        return np.frompyfunc(lambda *x: function(*map(plain, x)), len(inputs), 1)(*arrays)


class Symbol(_Traced):
    """A finite real number. `value` is what it is at the tracer's point, or else NaN."""

    def __init__(self, tracer: Tracer, factors: Factors, value: float, sign: Sign) -> None:
        self._tracer, self.factors, self.value = tracer, factors, np.float64(value)
        self.sign = sign
        if sum(len(factor) * abs(power) for factor, power in factors.items()) > _LONGEST:
            tracer.stop("Its formula grows too long, as in an iteration. Write it in closed form.")

    @classmethod
    def variable(cls, tracer: Tracer, name: str, sign: Sign = Sign.ANY) -> "Symbol":
        return cls(tracer, {name: 1}, (tracer.point or {}).get(name, math.nan), sign)

    @property
    def term(self) -> str:
        return terms.text(self.factors)

    def lift(self, other: Any) -> "Symbol":
        """`other` as a symbol."""
        other = plain(other)
        if isinstance(other, Symbol) and other._tracer is self._tracer:
            return other
        if not isinstance(other, numbers.Real):
            self._tracer.stop(f"It combines a symbol with a {type(other).__name__}. {_KEEP_TO}")
        if not math.isfinite(other):
            self._tracer.stop(
                f"It calculates with {other}, as where a Rician factor is infinite. Treat that "
                "case with an if, or leave it out with a condition."
            )
        sign = Sign.ANY if other < 0 else Sign.POSITIVE if other else Sign.NONNEGATIVE
        return Symbol(self._tracer, {terms.literal(other): 1}, float(other), sign)

    def _combine(self, operation: str, left: Any, right: Any) -> Any:
        if isinstance(plain(left), np.ndarray) or isinstance(plain(right), np.ndarray):
            return NotImplemented  # NumPy comes back with each entry.
        left, right = self.lift(left), self.lift(right)
        if operation in "+-" and right.term == "0":
            return left
        if operation in "*/":
            factors = terms.times(
                left.factors, right.factors if operation == "*" else right._inverse()
            )
        else:
            above = {terms.joined(operation, left.factors, right.factors): 1}
            below = terms.denominator(left.factors, right.factors)
            factors = terms.times(above, terms.raised(below, -1))
        value = _ARITHMETIC[operation](left.value, right.value)
        return Symbol(self._tracer, factors, value, _sign_of(operation, left.sign, right.sign))

    def _inverse(self) -> Factors:
        if self.sign == Sign.POSITIVE:
            return terms.raised(self.factors, -1)
        below = terms.denominator(self.factors)
        above = terms.text(terms.times(self.factors, below))
        if self > 0:
            return terms.times(below, {above: -1})
        if not self < 0:
            self._tracer.stop("It divides by zero. Leave that case out with a condition.")
        return terms.times(below, terms.times({"(- 1)": 1}, {f"(- {above})": -1}))

    def _compare(self, operation: str, left: Any, right: Any) -> Any:
        sides = plain(left), plain(right)
        if any(isinstance(side, np.ndarray) for side in sides):
            return NotImplemented
        if any(side is None or isinstance(side, str) for side in sides):
            return NotImplemented  # As a float does.
        if any(isinstance(side, float) and not math.isfinite(side) for side in sides):
            return _RELATIONS[operation](*(0 if side is self else side for side in sides))
        left, right = map(self.lift, sides)
        if left.factors == right.factors:
            return _RELATIONS[operation](0, 0)
        if "0" in (left.term, right.term) and Sign.ANY not in (left.sign, right.sign):
            # One side is 0. The other is above it, or if only nonnegative, may be 0 too.
            above = _RELATIONS[operation](left.term != "0", right.term != "0")
            if Sign.POSITIVE in (left.sign, right.sign) or above == _RELATIONS[operation](0, 0):
                return above
        apart = abs(left.value - right.value)
        is_open = self._tracer.point is None or 0 < apart < _TIE * abs(left.value)
        outcome = None if is_open else bool(_RELATIONS[operation](left.value, right.value))
        return self._tracer.decide(terms.joined(operation, left.factors, right.factors), outcome)

    def __add__(self, other: Any) -> Any:
        return self._combine("+", self, other)

    def __radd__(self, other: Any) -> Any:
        return self._combine("+", other, self)

    def __sub__(self, other: Any) -> Any:
        return self._combine("-", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._combine("-", other, self)

    def __mul__(self, other: Any) -> Any:
        return self._combine("*", self, other)

    def __rmul__(self, other: Any) -> Any:
        return self._combine("*", other, self)

    def __truediv__(self, other: Any) -> Any:
        return self._combine("/", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._combine("/", other, self)

    def __lt__(self, other: Any) -> Any:
        return self._compare("<", self, other)

    def __le__(self, other: Any) -> Any:
        return self._compare("<=", self, other)

    def __gt__(self, other: Any) -> Any:
        return self._compare("<", other, self)

    def __ge__(self, other: Any) -> Any:
        return self._compare("<=", other, self)

    def __eq__(self, other: object) -> Any:
        return self._compare("=", self, other)

    __hash__ = _Traced.__hash__
    __floordiv__ = __rfloordiv__ = __ceil__ = _Traced.__int__
    __rpow__ = refusal(f"It has a symbol in an exponent. {_KEEP_TO}")

    def __bool__(self) -> bool:
        return self != 0

    def __neg__(self) -> Any:
        return 0 - self

    def __pos__(self) -> "Symbol":
        return self

    def __abs__(self) -> Any:
        return self if self >= 0 else -self

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, _Traced):
            self.__rpow__(exponent)
        power = terms.rational(plain(exponent))
        if max(abs(power.numerator), power.denominator) > _HIGHEST_POWER:
            self._tracer.stop(f"It takes the power {exponent}. Use a simple fraction, such as 3/2.")
        base = self if power.denominator == 1 else self._root(power.denominator)
        factors = terms.raised(base.factors, abs(power.numerator))
        sign = base.sign if power.numerator % 2 else max(base.sign, Sign.NONNEGATIVE)
        product = Symbol(self._tracer, factors, self.value ** abs(float(power)), sign)
        return product if power >= 0 else 1 / product

    def sqrt(self) -> "Symbol":
        return self._root(2)

    def _root(self, degree: int) -> "Symbol":
        if self < 0:
            self._tracer.stop(
                "It takes the root of a negative number. Leave that case out with a condition."
            )
        name = self._tracer.name("root", f"{degree} {self.term}")
        self._tracer.assume(
            f"(and (<= 0 {name}) {terms.joined('=', {name: degree}, self.factors)})"
        )
        value = np.sqrt(self.value) if degree == 2 else self.value ** (1 / degree)
        return Symbol(self._tracer, {name: 1}, value, max(self.sign, Sign.NONNEGATIVE))

    def __floor__(self) -> "Symbol":
        """A real variable within one of this. A statement that needs it whole must say more."""
        if self.term.startswith("floor"):
            return self
        name = self._tracer.name("floor", self.term)
        self._tracer.assume(terms.joined("<=", {name: 1}, self.factors))
        self._tracer.assume(terms.joined("<", self.factors, {f"(+ {name} 1)": 1}))
        return Symbol(
            self._tracer, {name: 1}, np.floor(self.value), min(self.sign, Sign.NONNEGATIVE)
        )


class Logarithm(_Traced):
    """ln(1 + `snr`)/`divisor`: a capacity, which can be returned or compared with another."""

    def __init__(self, snr: Symbol, divisor: float = 1.0) -> None:
        self._tracer, self.snr, self.divisor = snr._tracer, snr, divisor
        if snr.sign == Sign.ANY and snr <= -1:
            self._tracer.stop("It takes the logarithm of a number that is not above zero.")

    def __truediv__(self, other: Any) -> "Logarithm":
        if not (isinstance(other, float) and 0 < other < math.inf):
            self._refuse()
        return Logarithm(self.snr, self.divisor * other)

    def _snr_of(self, other: Any) -> Symbol:
        if not (isinstance(other, Logarithm) and other.divisor == self.divisor):
            self._refuse()
        return other.snr

    def __lt__(self, other: Any) -> Any:
        return self.snr < self._snr_of(other)

    def __le__(self, other: Any) -> Any:
        return self.snr <= self._snr_of(other)

    def __gt__(self, other: Any) -> Any:
        return self.snr > self._snr_of(other)

    def __ge__(self, other: Any) -> Any:
        return self.snr >= self._snr_of(other)

    def __eq__(self, other: object) -> Any:
        return self.snr == self._snr_of(other)

    def _refuse(self, *_: Any) -> NoReturn:
        self._tracer.stop(
            "It calculates with a logarithm, which can only be returned or compared with another. "
            "State it for the SNR."
        )

    __hash__ = _Traced.__hash__
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __bool__ = _refuse


def plain(value: Any) -> Any:
    """NumPy's scalars as Python's, which leave arithmetic with a symbol to the symbol."""
    is_scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if is_scalar else value


def _extreme(choose: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """NumPy's minimum or maximum, which unlike Python's is NaN if either side is."""
    return lambda *pair: math.nan if any(map(_is_nan, pair)) else choose(*pair)


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "absolute": abs,
    "square": lambda x: x * x,
    "sqrt": Symbol.sqrt,
    "floor": math.floor,
    "minimum": _extreme(min),
    "clip": lambda x, low, high: _extreme(min)(_extreme(max)(x, low), high),
    "maximum": _extreme(max),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "isinf": lambda x: False,
    "isfinite": lambda x: True,
    "log": lambda x: Logarithm(x - 1),
    "log1p": Logarithm,
    "log2": lambda x: Logarithm(x - 1, math.log(2)),
}
