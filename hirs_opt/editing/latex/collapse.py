"""Write rows that differ only in indices and numbers as one with ∀, and such terms as one Σ.

Alike things are walked side by side, each under a path: its row's number, and then its term's
number in each enclosing Σ. An index or a number belongs to the shortest prefix of the path that
determines it. So the empty prefix gives a literal, and a longer one a letter or a coefficient θ.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hirs_opt.editing.latex.page import SIGMA, Page, Term, Tex, filled, indexed, prose
from hirs_opt.editing.latex.symbols import SETS

_FEW = 3
"""So many alike rows or terms are written out, unless they run over the whole of an index."""
_LONGEST_INDEX = 60.0
"""The width in points of a name that is written out as an index."""

Terms = tuple[tuple[float, Any], ...]
"""A sum of coefficients, each times an `Entry`, a `Call` or None."""

Paths = dict[tuple[int, ...], Any]


@dataclass(frozen=True)
class Entry:
    symbol: str
    key: tuple[Any, ...]
    part: Any = field(compare=False)


class Call(NamedTuple):
    pattern: Tex
    parts: tuple[Terms, ...]


@dataclass
class _Level:
    """One ∀ or Σ."""

    letters: dict[str, Paths] = field(default_factory=dict)
    """Each letter's value, by path."""
    whole: set[frozenset[str]] = field(default_factory=set)
    """The sets of letters that are seen to run over all of a variable's entries."""


def as_tuple(index: Any) -> tuple[Any, ...]:
    return () if index is None else index if isinstance(index, tuple) else (index,)


def _shape(node: Any) -> Hashable:
    if isinstance(node, Call):
        return node.pattern, tuple(frozenset(_shape(f) for _, f in part) for part in node.parts)
    return node and node.symbol


def _entries(node: Any) -> list[Entry]:
    if isinstance(node, Call):
        return [entry for part in node.parts for _, factor in part for entry in _entries(factor)]
    return [node] if node and node.key else []


def _is_family(nodes: Sequence[Any]) -> bool:
    if len(nodes) > _FEW or len(nodes) < 2:
        return len(nodes) > _FEW
    entries = {(e.symbol, e.key): e for node in nodes for e in _entries(node)}.values()
    counts = Counter(entry.symbol for entry in entries)
    return any(counts[entry.symbol] == len(entry.part) for entry in entries)


class Collapser:
    def __init__(self, page: Page, sets: Iterable[Any]) -> None:
        self._page = page
        self._levels: list[_Level] = []
        self._sets = {id(part): part for part in sets}
        self._ranges = [(frozenset(x), x.local_name) for x in self._sets.values() if x.dimen == 1]
        """The values that i, j, k and so on take, and the names of those sets."""
        self._subsets: dict[tuple[Any, ...], str] = {}
        self._keys: dict[int, list[tuple[Any, ...]]] = {}

    def lines(self, rows: Sequence[Call]) -> list[str]:
        """Each family of `rows` as a statement with its range."""
        families = defaultdict(list)
        for row in rows:
            families[_shape(row)].append(row)
        lines = []
        for family in families.values():
            if _is_family(family):
                body, over = self._bound(lambda f=family: self._node(_numbered(f)), len(family))
                lines.append(rf"{body.text} \quad \forall\,{over}")
            else:
                lines += [self._node({(): row}).text for row in family]
        return lines

    def _bound(self, body: Any, count: int) -> tuple[Tex, str]:
        """`body()` under a new ∀ or Σ of `count` things in all, and the range of that."""
        self._levels.append(level := _Level())
        inner = body()
        letters = ",".join(level.letters or [self._unused(r"\mu")])
        over = letters
        if frozenset(level.letters) not in level.whole:
            subset = self._subset(level, count)
            over = rf"{f'({letters})' if ',' in letters else letters}\in {subset}"
            over += f"_{{{self._outer(len(self._levels) - 1)}}}" * (len(self._levels) > 1)
        slot = f"\0{len(self._levels)}\0"
        self._levels.pop()
        return inner._replace(text=inner.text.replace(slot, letters)), over

    def _subset(self, level: _Level, count: int) -> str:
        """A symbol for what a level's letters run over. Levels that agree share one."""
        columns = level.letters.values()
        paths = dict.fromkeys(path for column in columns for path in column)
        members = tuple(tuple(column.get(path) for column in columns) for path in paths)
        is_plain = len(self._levels) == 1 and len(members) == count
        if is_plain and members in self._subsets:
            return self._subsets[members]
        subset = self._page.fresh(r"\mathcal{S}")
        if is_plain:
            self._subsets[members] = subset
        if is_plain and count <= _FEW + 1:
            self._page.define(subset, "given indices", f"= {self._listed(members)}")
        else:
            self._page.define(subset, f"a given set of {count} indices")
        return subset

    def _outer(self, depth: int) -> str:
        """Stands for the letters of the outer levels, which are known only once those close."""
        return ",".join(f"\0{level + 1}\0" for level in range(depth))

    def _node(self, nodes: Paths) -> Tex:
        first = next(iter(nodes.values()))
        if isinstance(first, Entry):
            return self._entry(nodes, first)
        sums = [{p: node.parts[k] for p, node in nodes.items()} for k in range(len(first.parts))]
        return filled(first.pattern, list(map(self._sum, sums)))

    def _sum(self, sums: Paths) -> Tex:
        families: dict[Hashable, Paths] = defaultdict(lambda: defaultdict(list))
        for path, terms in sums.items():
            for term in terms:
                families[_shape(term[1])][path].append(term)
        found: list[Term] = []
        for shape, family in families.items():
            counts = set(map(len, family.values()))
            if shape is None:
                totals = {path: (sum(c for c, _ in terms), None) for path, terms in family.items()}
                found.append(self._term(totals))
            elif len(counts) > 1 or _is_family([f for _, f in next(iter(family.values()))]):
                found.append(self._sigma(family))
            else:
                for k in range(counts.pop()):
                    found.append(self._term({path: terms[k] for path, terms in family.items()}))
        return self._page.total(found)

    def _sigma(self, family: Paths) -> Term:
        terms = {(*path, k): term for path, own in family.items() for k, term in enumerate(own)}
        sizes = {size for size, _ in terms.values()}
        if sizes == {0}:
            return 0.0, None
        outside = sizes.pop() if len(sizes) == 1 else -1.0 if max(sizes) <= 0 else 1.0
        terms = {path: (size / outside, factor) for path, (size, factor) in terms.items()}
        body, over = self._bound(lambda: self._page.total([self._term(terms)]), len(terms))
        return outside, filled(Tex(rf"\textstyle\sum_{{{over}}} ?", SIGMA), [body])

    def _term(self, terms: Paths) -> Term:
        sizes = {path: size for path, (size, _) in terms.items()}
        factors = {path: factor for path, (_, factor) in terms.items()}
        factor = self._node(factors) if next(iter(factors.values())) else None
        depth, _ = _reduced(sizes)
        if not depth:
            return next(iter(sizes.values())), factor
        symbol = self._page.data(min(sizes.values()), max(sizes.values()))
        return f"{symbol}_{{{self._outer(depth)}}}", factor

    def _entry(self, entries: Paths, first: Entry) -> Tex:
        if id(first.part) not in self._keys:
            self._keys[id(first.part)] = list(map(as_tuple, first.part))
        keys = self._keys[id(first.part)]
        indices, depths = [], []
        for k in range(len(first.key)):
            depth, values = _reduced({path: entry.key[k] for path, entry in entries.items()})
            depths.append(depth)
            if depth:
                indices.append(self._letter(depth, values, frozenset(key[k] for key in keys)))
            else:
                indices.append(self._literal(first.key[k]))

        for depth in set(depths) - {0}:
            outer = [k for k, own in enumerate(depths) if own < depth]
            inner = [k for k, own in enumerate(depths) if own == depth]
            exist, seen = defaultdict(set), defaultdict(set)
            for key in keys:
                exist[tuple(key[k] for k in outer)].add(tuple(key[k] for k in inner))
            for path, entry in entries.items():
                where = path[: depth - 1], tuple(entry.key[k] for k in outer)
                seen[where].add(tuple(entry.key[k] for k in inner))
            if all(found == exist[where] for (_, where), found in seen.items()):
                self._levels[depth - 1].whole.add(frozenset(indices[k] for k in inner))
        domain = first.part.index_set()
        if len(indices) > 1 and "".join(indices).isalpha() and id(domain) in self._sets:
            self._page.define(f"({','.join(indices)})", _set_in_words(domain.local_name))
        return Tex(indexed(first.symbol, indices))

    def _letter(self, depth: int, values: Paths, among: frozenset[Any]) -> str:
        letters = self._levels[depth - 1].letters
        for letter, known in letters.items():
            if all(known.get(path) == value for path, value in values.items()):
                return letter
        for letter, known in letters.items():
            pairs = [(value, known.get(path)) for path, value in values.items()]
            if all(isinstance(end, int) for pair in pairs for end in pair):
                steps = {value - other for value, other in pairs}
                if len(steps) == 1:
                    return f"{letter}{steps.pop():+}"

        def fits(values: frozenset[Any]) -> bool:
            return among == values or (among < values and not isinstance(min(among, key=str), int))

        place = next((k for k, (values, _) in enumerate(self._ranges) if fits(values)), None)
        if place is None:
            place = len(self._ranges)
            self._ranges.append((among, ""))
        letter, (values_of, name) = "ijkln"[place % 5] + "'" * (place // 5), self._ranges[place]
        letters[letter := self._unused(letter)] = values
        if name:
            self._page.define(letter, _set_in_words(name))
        elif span := self._span(values_of):
            self._page.define(letter, "running indices", rf"\in {span}")
        else:
            self._page.define(letter, f"an index with {len(values_of)} values")
        return letter

    def _unused(self, letter: str) -> str:
        while any(letter in level.letters for level in self._levels):
            letter += "'"
        return letter

    def _span(self, values: frozenset[Any]) -> str:
        if all(isinstance(x, int) for x in values) and _FEW < max(values) - min(values) < len(
            values
        ):
            return rf"\{{{min(values)}, \dots, {max(values)}\}}"
        few = len(values) <= 2 * _FEW
        return self._listed((value,) for value in sorted(values, key=str)) if few else ""

    def _literal(self, index: Any) -> str:
        return str(index) if isinstance(index, int) else self._page.name(index, _LONGEST_INDEX)

    def _listed(self, members: Iterable[tuple[Any, ...]]) -> str:
        spelt = [
            ("({})" if len(x) > 1 else "{}").format(", ".join(map(self._literal, x)))
            for x in members
        ]
        return rf"\{{{', '.join(spelt)}\}}"


def _numbered(rows: Sequence[Call]) -> Paths:
    return {(k,): row for k, row in enumerate(rows)}


def _reduced(values: Paths) -> tuple[int, Paths]:
    """The length of the shortest prefix of the paths that determines `values`, and those by it."""
    for depth in range(len(next(iter(values)))):
        short: Paths = {}
        if all(short.setdefault(path[:depth], value) == value for path, value in values.items()):
            return depth, short
    return len(next(iter(values))), values


def _set_in_words(name: str) -> str:
    return "any of " + SETS.get(name, f"the {prose(name.replace('_', ' '))}")
