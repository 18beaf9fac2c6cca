"""Read a Pyomo model into a page."""

import math
import re
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr
from pyomo.core.expr.visitor import identify_variables as variables

from hirs_opt.editing.latex.collapse import Call, Collapser, Entry, Terms, as_tuple
from hirs_opt.editing.latex.page import Page, Tex, function, indexed, number
from hirs_opt.editing.latex.symbols import EXTENSION_PARTS, SYMBOLS
from hirs_opt.solvers.rows import is_definition

_OPERATORS = {expr.ProductExpression: "*", expr.DivisionExpression: "/", expr.PowExpression: "^"}


def fill(page: Page, form: Any) -> None:
    reader, written = _Reader(page, form), dict(page.route.latex_rows)
    collapser = Collapser(page, form.native.component_objects(pyo.Set))
    if "objective" in written:
        page.is_maximising = page.route.is_maximising()
        page.objective = reader.formula(written.pop("objective"))
    else:
        (page.objective,) = collapser.lines([Call(Tex("#"), (reader.terms(form.objective.expr),))])

    names = {id(part): name for name, part in form.named().items()}
    parts = form.native.component_objects(pyo.Constraint, active=True)
    for part in sorted(parts, key=lambda part: id(part) not in names):
        is_named = id(part) in names
        name = names[id(part)] if is_named else part.local_name
        page.part = name if not is_named or form.intact(name) else ""
        if page.part in written and not is_named:
            continue  # It follows below, even if the model at rest has no such row.
        if page.part in written:
            lines = [reader.formula(written.pop(name))]
        else:
            lines = collapser.lines([reader.relation(x.expr) for x in part.values() if x.active])
        for line in lines:
            page.add_row(line, name if is_named else "")
    page.part = ""
    for line in collapser.lines(list(map(reader.relation, page.route.implied_rows()))):
        page.add_row(line)
    for name, row in written.items():
        if f"limit[{name}]" not in SYMBOLS:  # A limit that is in force has been set above.
            page.add_row(reader.formula(row))

    for part, entries in reader.quantities():
        page.part = "" if form.is_rewritten(part.name) else part.name
        rows = [Call(Tex("# = #"), (reader.terms(x), reader.terms(x.expr))) for x in entries]
        page.definitions += collapser.lines(rows)
    page.part = ""
    for part, entries in reader.used.values():
        if part.ctype is pyo.Var:
            page.domains += collapser.lines(list(map(reader.domain, entries.values())))


class _Reader:
    def __init__(self, page: Page, form: Any) -> None:
        self._page, self._native = page, form.native
        self._own = {*form.own_names, *EXTENSION_PARTS}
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

    def formula(self, written: str) -> str:
        """One of a route's `latex_rows`, with its symbols put in."""

        def symbol(slot: re.Match[str]) -> str:
            is_variable, name, indices = slot.groups()
            part = self._native.find_component(name)
            if part is None:
                found = self._page.symbol(name)
                self._page.variables |= {found: None} if is_variable else {}
            else:
                entries = part.values() if part.is_indexed() else [part]
                ((_, factor),), *_ = map(self.terms, entries)  # Reading marks each one as used.
                found = factor.symbol if isinstance(factor, Entry) else factor.pattern.text
            return indexed(found, [indices] if indices else [])

        return re.sub(r"<(\+?)([^<>| ]+)(?:\|([^<>]+))?>", symbol, written)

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
            name = part.local_name if part.parent_block() is self._native else part.name
            symbol = self._page.symbol(name, own=name in self._own or is_definition(part))
            if not (named or node.fixed):
                self._page.variables[symbol] = None
            return ((1.0, Entry(symbol, as_tuple(node.index()), part)),)
        if not node.is_expression_type():
            if getattr(node, "name", "") not in SYMBOLS:
                return self.terms(pyo.value(node))
            symbol = self._page.symbol(node.name)
            self._page.values[symbol] = f"= {number(node.value)}"
            return ((1.0, Call(Tex(symbol), ())),)

        is_quotient = isinstance(node, expr.DivisionExpression)
        if is_quotient and node.is_potentially_variable() and not any(map(id, variables(node))):
            return self.terms(pyo.value(node))  # A quantity that is constant, over a number.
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
    terms = tuple(term for term in terms if term[0])
    if len(terms) > 1 and any(abs(own) == 1 for own, _ in terms):  # Else fold the numbers.
        return ((size, Call(Tex("#"), (terms,))),)
    return tuple((size * own, factor) for own, factor in terms)
