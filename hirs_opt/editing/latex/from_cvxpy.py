"""Read a CVXPY problem into a page, with vectors written entry by entry. Indices start at 0."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import add_expr, binary_operators, promote, unary_operators
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, Inequality

from hirs_opt.editing.latex.page import (
    ATOM,
    FUNCTIONS,
    PRODUCT,
    SIGMA,
    Page,
    Term,
    Tex,
    filled,
    function,
    indexed,
    number,
    text,
)
from hirs_opt.editing.latex.symbols import SYMBOLS

At = tuple[tuple[str, int], ...]
"""An entry: for each axis, a letter or "", and a number that is added to it."""

_LETTERS = "nklmpq"


def fill(page: Page, form: Any, aim: str) -> None:
    reader = _Reader(page, form)
    page.part, goal = "", form.native.objective.expr
    if not form.is_custom():  # The native objective may be only a step towards the aim.
        page.part, goal = "objective", goal if form.find(aim) is None else form.find(aim)
    page.objective = reader.tex(goal, ()).text
    for name, rows in [*form.named().items(), ("", form.definitions)]:
        page.part = name if form.intact(name) else ""
        for row in rows:
            page.add_row(reader.relation(row), name)
    page.part = ""
    for variable in form.added_variables():
        entry, over = reader.each(variable.shape)
        kind = next((k for k in ("boolean", "integer", "nonneg") if variable.attributes[k]), "")
        domain = {"boolean": r"\{0, 1\}", "integer": r"\mathbb{Z}", "nonneg": r"[0, \infty)"}
        statement = rf"{reader.tex(variable, entry).text} \in " + domain.get(kind, r"\mathbb{R}")
        page.domains.append(statement + over)
    added = {variable.id for variable in form.added_variables()}
    page.domains += [
        reader.relation(r) for r in form.bounds.values() if r.variables()[0].id in added
    ]
    for name, part in reader.defined:  # The list grows as it is read.
        page.part = name
        entry, over = reader.each(part.shape)
        sides = reader.tex(part, entry).text, page.total(reader.inside(part, entry)).text
        page.definitions.append(" = ".join(sides) + over)


class _Reader:
    def __init__(self, page: Page, form: Any) -> None:
        self._page = page
        self._names = {id(part): name for name, part in (form.variables | form.quantities).items()}
        self._depth = 0
        self.defined: list[tuple[str, Any]] = []

    def each(self, shape: tuple[int, ...]) -> tuple[At, str]:
        """A general entry of a row of this shape, and its range."""
        self._depth = len(shape)
        spans = [rf"{{0 \le {_LETTERS[k]} < {size}}}" for k, size in enumerate(shape)]
        over = r" \quad " + ", ".join(spans) if spans else ""
        return tuple((letter, 0) for letter in _LETTERS[: len(shape)]), over

    def relation(self, row: Any) -> str:
        if not isinstance(row, Equality | Inequality):
            self.each(())
            return self._opaque(type(row).__name__, row.args).text
        entry, over = self.each(row.shape)
        sides = [self.tex(side, entry).text for side in row.args]
        if isinstance(row, Equality):
            return " = ".join(sides) + over
        if row.args[0].is_constant():
            return r" \ge ".join(sides[::-1]) + over
        return r" \le ".join(sides) + over

    def tex(self, node: Any, at: At) -> Tex:
        return self._page.total(self.terms(node, at))

    def terms(self, node: Any, at: At) -> list[Term]:
        at = ((("", 0),) * node.ndim + at)[len(at) :]  # NumPy's broadcasting.
        at = tuple(("", 0) if size == 1 else x for x, size in zip(at, node.shape, strict=True))
        name = self._names.get(id(node))
        if (name is None and not isinstance(node, cp.Variable)) or isinstance(node, index):
            return self.inside(node, at)
        if not isinstance(node, cp.Variable) and name not in dict(self.defined):
            self.defined.append((str(name), node))
        own = not isinstance(node, cp.Variable) or hasattr(node, "is_built_in")
        name = name or node.name()
        if own and at and not at[0][0] and f"{name}[{at[0][1]}]" in SYMBOLS:
            name, at = f"{name}[{at[0][1]}]", at[1:]
        symbol = self._page.symbol(name, own=own)
        if isinstance(node, cp.Variable):
            self._page.variables[symbol] = None
        return [(1.0, Tex(indexed(symbol, _spelt(at)), PRODUCT if " " in symbol else ATOM))]

    def inside(self, node: Any, at: At) -> list[Term]:
        parts = node.args
        if node.is_constant():
            return [(self._number(node, at), None)]
        if isinstance(node, add_expr.AddExpression):
            return [term for part in parts for term in self.terms(part, at)]
        if isinstance(node, unary_operators.NegExpression):
            return self._times(-1.0, self.terms(parts[0], at))
        if isinstance(node, promote.Promote) or type(node).__name__ == "broadcast_to":
            return self.terms(parts[0], at)
        if isinstance(node, binary_operators.multiply):
            return self._product([(part, at) for part in parts])
        if isinstance(node, binary_operators.DivExpression):
            if isinstance(below := parts[1].is_constant() and self._number(parts[1], at), float):
                return self._times(1 / below, self.terms(parts[0], at))
            return [(1.0, filled(FUNCTIONS["/"], [self.tex(part, at) for part in parts]))]
        if isinstance(node, binary_operators.MulExpression) and all(0 < p.ndim < 3 for p in parts):
            (left, right), rows = parts, parts[0].ndim - 1
            return self._sigma(
                left.shape[-1],
                lambda k: self._product([(left, (*at[:rows], k)), (right, (k, *at[rows:]))]),
            )
        if isinstance(node, index):
            return self.terms(parts[0], _within(node, at))
        if isinstance(node, Sum):
            return self._over(parts[0], node.axis, at, self.terms)
        if isinstance(node, cp.Pnorm):
            p = float(node.p)

            def raised(part: Any, k: At) -> list[Term]:
                if part.is_constant() and isinstance(size := self._number(part, k), float):
                    return [(abs(size) ** p, None)]
                base = self.tex(part, k)
                return [(1.0, _power(base if p in (2, 4) or p < 1 else _abs(base), p))]

            total = self._page.total(self._over(parts[0], node.axis, at, raised))
            return [(1.0, _power(total, 1 / p))]
        if type(node).__name__.lower().startswith("power"):
            return [(1.0, _power(self.tex(parts[0], at), float(node.p.value)))]
        name = type(node).__name__.lower()
        if name == "quad_over_lin" and not at:
            squares = self._over(
                parts[0], None, (), lambda x, k: [(1.0, _power(self.tex(x, k), 2))]
            )
            sides = self._page.total(squares), self.tex(parts[1], ())
            return squares if sides[1].text == "1" else [(1.0, filled(FUNCTIONS["/"], sides))]
        if isinstance(node, Elementwise) and not node.get_data():
            return [(1.0, filled(function(name, len(parts)), [self.tex(p, at) for p in parts]))]
        whole = self._opaque(name, parts, node.get_data() or ())
        return [(1.0, Tex(f"{whole.text}_{{{','.join(_spelt(at))}}}", PRODUCT) if at else whole)]

    def _number(self, node: Any, at: At) -> float | str:
        values = node.value.toarray() if hasattr(node.value, "toarray") else np.asarray(node.value)
        at = ((("", 0),) * values.ndim + at)[len(at) :]
        values = values[tuple(slice(None) if letter else step for letter, step in at)]
        if values.min() == values.max():
            return float(values.min())
        symbol = self._page.data(values.min(), values.max())
        return indexed(symbol, _spelt(tuple(x for x in at if x[0])))

    def _product(self, factors: list[tuple[Any, At]]) -> list[Term]:
        first, last = sorted((self.terms(*factor) for factor in factors), key=_has_variables)
        if not _has_variables(first):
            return self._times(first[0][0], last)
        return [(1.0, filled(FUNCTIONS["*"], list(map(self._page.total, (first, last)))))]

    def _times(self, size: float | str, terms: list[Term]) -> list[Term]:
        if len(terms) == 1 and not isinstance(size, str) and not isinstance(terms[0][0], str):
            return [(size * terms[0][0], terms[0][1])]
        return terms if size == 1 else [(size, self._page.total(terms))]

    def _sigma(self, size: int, body: Any) -> list[Term]:
        letter = _LETTERS[self._depth % len(_LETTERS)] + "'" * (self._depth // len(_LETTERS))
        self._depth += 1
        inner = self._page.total(body((letter, 0)))
        self._depth -= 1
        sign = rf"\textstyle\sum_{{{letter}=0}}^{{{size - 1}}} ?"
        return [(1.0, filled(Tex(sign, SIGMA), [inner]))]

    def _over(self, part: Any, axis: Any, at: At, body: Any, done: At = ()) -> list[Term]:
        """The sum of `body(part, entry)` along `axis`, or along all if that is None."""
        if isinstance(part, Hstack) and axis is None:
            return [term for piece in part.args for term in self._over(piece, None, (), body)]
        if len(done) == part.ndim:
            return body(part, done)
        summed = np.arange(part.ndim)[np.s_[:] if axis is None else np.atleast_1d(axis)]
        k = len(done)
        if k not in summed:
            kept = k if len(at) == part.ndim else k - int((summed < k).sum())
            return self._over(part, axis, at, body, (*done, at[kept]))
        if part.shape[k] <= 2:
            steps = [(*done, ("", step)) for step in range(part.shape[k])]
            return [term for step in steps for term in self._over(part, axis, at, body, step)]
        return self._sigma(part.shape[k], lambda x: self._over(part, axis, at, body, (*done, x)))

    def _opaque(self, name: str, parts: Any, settings: Any = ()) -> Tex:
        """A function of whole vectors, under CVXPY's name for it."""
        shown, depth = [], self._depth
        for part in parts:
            letters = [_LETTERS[(depth + k) % len(_LETTERS)] for k in range(part.ndim)]
            self._depth = depth + part.ndim
            entry = self.tex(part, tuple((letter, 0) for letter in letters))
            vector = Tex(rf"\left(#\right)_{{{','.join(letters)}}}")
            shown.append(filled(vector, [entry]) if letters else entry)
        self._depth = depth
        given = [x for x in settings if x is not None and x is not False]
        shown += [Tex(text(" ".join(str(x).split())[:40])) for x in given]
        return filled(function(name, len(shown)), shown)


def _within(node: Any, at: At) -> At:
    """The entry of a sliced expression that `at` stands for."""
    free = [x for x, size in zip(at, node.shape, strict=True) if size > 1]
    entry = []
    for key in node.key:
        span = range(key.start, -1 if key.stop is None else key.stop, key.step)
        letter, step = free.pop(0) if len(span) > 1 else ("", 0)
        if letter and key.step != 1:
            letter = f"{key.step}{letter if letter.isalpha() else f'({letter})'}"
        entry.append((letter, key.start + step * key.step))
    return tuple(entry)


def _spelt(at: At) -> list[str]:
    return [f"{letter}{step:+}" if letter and step else letter or str(step) for letter, step in at]


def _has_variables(terms: list[Term]) -> bool:
    return len(terms) != 1 or terms[0][1] is not None


def _abs(part: Tex) -> Tex:
    return filled(FUNCTIONS["abs"], [part])


def _power(base: Tex, exponent: float) -> Tex:
    if exponent == 0.5:
        return filled(FUNCTIONS["sqrt"], [base])
    return filled(FUNCTIONS["^"], [base, Tex(number(exponent))])
