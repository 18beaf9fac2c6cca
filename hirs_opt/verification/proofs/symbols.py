"""Numbers that write down, in SMT-LIB, what is done to them.

A comparison gives a plain bool, and the tracer comes back for the other. Whatever else a float
can do is either followed exactly or ends the path: nothing is approximated.
"""

import math
import numbers
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from hirs_opt.verification.proofs.tracer import Tracer

_LONGEST = 20_000
"""Characters in one expression. An iteration doubles its length at each step."""
_HIGHEST_POWER = 16
_TIE = 1e-9
"""Two values closer than this, relatively, may be equal but for rounding."""

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_RELATIONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq}
_KEEP_TO = "Keep to arithmetic, powers, np.sqrt, min, max, abs and if."


def rational(value: Any) -> Fraction:
    """A constant as it was written: 1/3 or 1/10, not the binary number that stands for it."""
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    simple = Fraction(float(value)).limit_denominator(1000)
    return simple if float(simple) == value else Fraction(repr(float(value)))


def literal(value: Any) -> str:
    exact = rational(value)
    if exact < 0:
        return f"(- {literal(-exact)})"
    if exact.denominator == 1:
        return str(exact)
    decimal = np.format_float_positional(float(exact))
    return decimal if Fraction(decimal) == exact else f"(/ {exact.numerator} {exact.denominator})"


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

    def __init__(self, tracer: Tracer, text: str, value: float, positive: bool = False) -> None:
        if len(text) > _LONGEST:
            tracer.stop("Its formula grows too long, as in an iteration. Write it in closed form.")
        self._tracer, self.term, self.value = tracer, text, np.float64(value)
        self.positive = positive

    @classmethod
    def variable(cls, tracer: Tracer, name: str, *, positive: bool = False) -> "Symbol":
        return cls(tracer, name, (tracer.point or {}).get(name, math.nan), positive)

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
        return Symbol(self._tracer, literal(other), float(other), bool(other > 0))

    def _combine(self, sign: str, left: Any, right: Any) -> Any:
        if isinstance(plain(left), np.ndarray) or isinstance(plain(right), np.ndarray):
            return NotImplemented  # NumPy comes back with each entry.
        left, right = self.lift(left), self.lift(right)
        if sign == "/" and not right.positive and right == 0:
            self._tracer.stop("It divides by zero. Leave that case out with a condition.")
        value = _ARITHMETIC[sign](left.value, right.value)
        positive = sign != "-" and left.positive and right.positive
        return Symbol(self._tracer, f"({sign} {left.term} {right.term})", value, positive)

    def _compare(self, sign: str, left: Any, right: Any) -> Any:
        sides = plain(left), plain(right)
        if any(isinstance(side, np.ndarray) for side in sides):
            return NotImplemented
        if any(side is None or isinstance(side, str) for side in sides):
            return NotImplemented  # As a float does.
        if any(isinstance(side, float) and not math.isfinite(side) for side in sides):
            return _RELATIONS[sign](*(0 if side is self else side for side in sides))
        left, right = map(self.lift, sides)
        apart = abs(left.value - right.value)
        is_open = self._tracer.point is None or 0 < apart < _TIE * abs(left.value)
        outcome = None if is_open else bool(_RELATIONS[sign](left.value, right.value))
        return self._tracer.decide(f"({sign} {left.term} {right.term})", outcome)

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
        return self if self.positive or self >= 0 else -self

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, _Traced):
            self.__rpow__(exponent)
        power = rational(plain(exponent))
        if max(abs(power.numerator), power.denominator) > _HIGHEST_POWER:
            self._tracer.stop(f"It takes the power {exponent}. Use a simple fraction, such as 3/2.")
        base = self if power.denominator == 1 else self._root(power.denominator)
        text = _product(base.term, abs(power.numerator))
        product = Symbol(self._tracer, text, self.value ** abs(float(power)), base.positive)
        return product if power >= 0 else 1 / product

    def sqrt(self) -> "Symbol":
        return self._root(2)

    def _root(self, degree: int) -> "Symbol":
        if not self.positive and self < 0:
            self._tracer.stop(
                "It takes the root of a negative number. Leave that case out with a condition."
            )
        name = self._tracer.name("root", f"{degree} {self.term}")
        self._tracer.assume(f"(and (<= 0 {name}) (= {_product(name, degree)} {self.term}))")
        value = np.sqrt(self.value) if degree == 2 else self.value ** (1 / degree)
        return Symbol(self._tracer, name, value, self.positive)

    def __floor__(self) -> "Symbol":
        """A real variable within one of this. A statement that needs it whole must say more."""
        if self.term.startswith("floor"):
            return self
        name = self._tracer.name("floor", self.term)
        self._tracer.assume(f"(and (<= {name} {self.term}) (< {self.term} (+ {name} 1)))")
        return Symbol(self._tracer, name, np.floor(self.value))


class Logarithm(_Traced):
    """ln(`argument`)/`divisor`: a capacity, which can be returned or compared with another."""

    def __init__(self, argument: Symbol, divisor: float = 1.0) -> None:
        self._tracer, self.argument, self.divisor = argument._tracer, argument, divisor
        if not argument.positive and argument <= 0:
            self._tracer.stop("It takes the logarithm of a number that is not above zero.")

    def __truediv__(self, other: Any) -> "Logarithm":
        if not (isinstance(other, float) and 0 < other < math.inf):
            self._refuse()
        return Logarithm(self.argument, self.divisor * other)

    def _argument_of(self, other: Any) -> Symbol:
        if not (isinstance(other, Logarithm) and other.divisor == self.divisor):
            self._refuse()
        return other.argument

    def __lt__(self, other: Any) -> Any:
        return self.argument < self._argument_of(other)

    def __le__(self, other: Any) -> Any:
        return self.argument <= self._argument_of(other)

    def __gt__(self, other: Any) -> Any:
        return self.argument > self._argument_of(other)

    def __ge__(self, other: Any) -> Any:
        return self.argument >= self._argument_of(other)

    def __eq__(self, other: object) -> Any:
        return self.argument == self._argument_of(other)

    def _refuse(self, *_: Any) -> NoReturn:
        self._tracer.stop(
            "It calculates with a logarithm, which can only be returned or compared with another. "
            "State it for the SNR."
        )

    __hash__ = _Traced.__hash__
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __bool__ = _refuse


def _product(factor: str, times: int) -> str:
    return {0: "1", 1: factor}.get(times) or f"(* {' '.join([factor] * times)})"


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
    "maximum": _extreme(max),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "isinf": lambda x: False,
    "isfinite": lambda x: True,
    "log": Logarithm,
    "log1p": lambda x: Logarithm(1 + x),
    "log2": lambda x: Logarithm(x, math.log(2)),
}
