"""Read a Pyomo model into a page."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr

from hirs_opt.editing.latex.collapse import Call, Collapser, Entry, Terms, as_tuple
from hirs_opt.editing.latex.page import Page, Tex, function, number
from hirs_opt.editing.latex.symbols import SYMBOLS

_OPERATORS = {expr.ProductExpression: "*", expr.DivisionExpression: "/", expr.PowExpression: "^"}


def fill(page: Page, form: Any) -> None:
    reader = _Reader(page, form)
    collapser = Collapser(page, form.native.component_objects(pyo.Set))
    page.objective = collapser.lines([Call(Tex("#"), (reader.terms(form.objective.expr),))])[0][0]

    names = {id(part): name for name, part in form.named().items()}
    derived = dict(page.route.latex_rows)
    parts = form.native.component_objects(pyo.Constraint, active=True)
    for part in sorted(parts, key=lambda part: id(part) not in names):
        name = names.get(id(part), part.name.removeprefix("definitions."))
        built_in = id(part) not in names or form.intact(name)
        page.part = name if built_in else ""
        if built_in and name in derived:
            page.rows.append((derived.pop(name), "", name))
            reader.terms(part.body)
            continue
        rows = [reader.relation(row.expr) for row in part.values() if row.active]
        page.rows += [(*line, name) for line in collapser.lines(rows)]
    page.rows += [(row, "", name) for name, row in derived.items() if name not in form.built]

    for part, entries in reader.quantities():
        page.part = "" if form.is_rewritten(part.name) else part.name
        rows = [Call(Tex("# = #"), (reader.terms(x), reader.terms(x.expr))) for x in entries]
        page.definitions += [(*line, "") for line in collapser.lines(rows)]
    page.part = ""
    for part, entries in reader.used.values():
        if part.ctype is pyo.Var:
            page.domains += collapser.lines(list(map(reader.domain, entries.values())))


class _Reader:
    def __init__(self, page: Page, form: Any) -> None:
        self._page = page
        self._added = {id(variable.parent_component()) for variable in form.added_variables()}
        self.used: dict[int, tuple[Any, dict[int, Any]]] = {}
        """The variables and quantities met so far, each with those of its entries."""

    def quantities(self) -> Any:
        """Each quantity that is used, with its entries, and then those that they use in turn."""
        done: set[int] = set()
        while waiting := [
            (part, new)
            for part, entries in self.used.values()
            if part.ctype is pyo.Expression
            and (new := [entry for entry in entries.values() if id(entry) not in done])
        ]:
            done |= set(map(id, waiting[0][1]))
            yield waiting[0]

    def relation(self, row: Any) -> Call:
        sides = [self.terms(side) for side in row.args]
        if isinstance(row, expr.EqualityExpression):
            return Call(Tex("# = #"), tuple(sides))
        if len(sides) == 3 and sides[0] == sides[2]:
            return Call(Tex("# = #"), tuple(sides[1:]))
        if len(sides) == 2 and expr.is_fixed(row.args[0]):
            return Call(Tex(r"# \ge #"), tuple(sides[::-1]))
        return Call(Tex(r" \le ".join("#" * len(sides))), tuple(sides))

    def domain(self, variable: Any) -> Call:
        entry, (low, high) = self.terms(variable), variable.bounds
        if variable.fixed:
            return Call(Tex("# = #"), (entry, self.terms(variable.value or 0)))
        ends = [self.terms(end) for end in (low, high) if end is not None]
        if variable.is_integer() and (low, high) in ((0, 1), (0, None)):
            pattern, ends = r"# \in \{0, 1\}" if high else r"# \in \mathbb{N}", []
        else:
            whole = variable.is_integer()
            left, right = r"(-\infty" if low is None else "[#", r"\infty)" if high is None else "#]"
            sets = [r"\mathbb{Z}"] * whole + [f"{left}, {right}"] * bool(ends)
            pattern = r"# \in " + (r" \cap ".join(sets) or r"\mathbb{R}")
        return Call(Tex(pattern), (entry, *ends))

    def terms(self, node: Any) -> Terms:
        if type(node) in expr.native_numeric_types or not hasattr(node, "is_expression_type"):
            return ((float(node), None),)
        named = getattr(node, "ctype", None) is pyo.Expression
        if named and getattr(node.expr, "local_name", "") == node.local_name:
            return self.terms(node.expr)
        if named or node.is_variable_type():
            part = node.parent_component()
            self.used.setdefault(id(part), (part, {}))[1][id(node)] = node
            symbol = self._page.symbol(part.name, own=id(part) not in self._added)
            return ((1.0, Entry(symbol, as_tuple(node.index()), part)),)
        if not node.is_expression_type():
            if getattr(node, "name", "") not in SYMBOLS:
                return self.terms(pyo.value(node))
            symbol = self._page.symbol(node.name)
            self._page.values[symbol] = f"= {number(node.value)}"
            return ((1.0, Call(Tex(symbol), ())),)

        parts = tuple(map(self.terms, node.args))
        if isinstance(node, expr.SumExpression) or node.is_named_expression_type():
            sizes: dict[Any, float] = {}  # A Σ could not show that an entry comes twice.
            for size, factor in (term for part in parts for term in part if term != (0, None)):
                sizes[factor] = sizes.get(factor, 0.0) + size
            return tuple((size, factor) for factor, size in sizes.items())
        if isinstance(node, expr.NegationExpression):
            return _times(-1, parts[0])
        name = next((x for kind, x in _OPERATORS.items() if isinstance(node, kind)), node.getname())
        first, last = _constant(parts[0]), _constant(parts[-1])
        if name == "*" and first is not None:
            return _times(first, parts[1])
        if name in "*/" and last is not None and (last or name == "*"):
            return _times(last if name == "*" else 1 / last, parts[0])
        size = 1.0
        if name == "*":  # Bring the numbers of a product to its front.
            size = math.prod(part[0][0] for part in parts if len(part) == 1)
            parts = tuple(((1.0, part[0][1]),) if len(part) == 1 else part for part in parts)
        return ((size, Call(function(name, len(parts)), parts)),)


def _constant(terms: Terms) -> float | None:
    return None if any(factor for _, factor in terms) else sum(size for size, _ in terms)


def _times(size: float, terms: Terms) -> Terms:
    if size == 1:
        return terms
    if len(terms := tuple(term for term in terms if term != (0, None))) > 1:
        return ((size, Call(Tex("#"), (terms,))),)
    return tuple((size * own, factor) for own, factor in terms)
