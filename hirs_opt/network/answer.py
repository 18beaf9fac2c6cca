"""What a `Plan` and a `Chain` share: a network, and tables of what is built on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

from hirs_opt.core.answer import Answer, checked
from hirs_opt.errors import InputError, unknown
from hirs_opt.network import geojson
from hirs_opt.network.network import Network

Row = dict[str, Any]
Names = tuple[str, Iterable[str | None], Collection[str]]
"""A kind of name, those that an answer uses, and those that there are."""


class Column(NamedTuple):
    """A column of `sites` or `users`. A new one goes last, and has a `fill`."""

    kind: Any
    """The type of its cells."""
    fill: Callable[[Any, Row], Any] | None = None
    """The cell for a row that lacks it, as in an older file, from the answer and that row."""
    optional: bool = False
    """Whether a table may go without it."""


class NetworkAnswer(Answer, ABC):
    _READERS: ClassVar = {"network": lambda keys: Network(**keys)}
    _TABLES: ClassVar[Mapping[str, Mapping[str, Column]]]
    """The columns of each table. The rows of "sites" are in the field `_sites`, and so on."""

    network: Network

    def __post_init__(self) -> None:
        super().__post_init__()
        for table, columns in self._TABLES.items():
            rows = vars(self)[f"_{table}"] = [dict(row) for row in vars(self)[f"_{table}"]]
            for name, column in columns.items():
                for row in rows:
                    if name not in row and column.fill:
                        row[name] = column.fill(self, row)

    @abstractmethod
    def to_graph(self) -> Any:
        """A networkx DiGraph from the base stations through the sites to the users."""

    def to_geojson(self) -> dict[str, Any]:
        """The nodes and links of `to_graph`, in longitude and latitude."""
        return geojson.to_geojson(self.network, self.to_graph())

    @abstractmethod
    def _names(self) -> Iterator[Names]:
        """What a file may name only if it exists."""

    @classmethod
    def _from_dict(cls, stored: Mapping[str, Any]) -> Self:
        tables = {
            table: [_read_row(row, columns) for row in checked(table, list[Row], stored[table])]
            for table, columns in cls._TABLES.items()
            if table in stored
        }
        answer = super()._from_dict({**stored, **tables})
        for kind, used, known in answer._names():
            for name in used:
                if name is not None and name not in known:
                    raise unknown(kind, name, known)
        return answer


def _read_row(stored: Row, columns: Mapping[str, Column]) -> Row:
    row = {}
    for name, column in columns.items():
        if name in stored:
            row[name] = checked(name, column.kind, stored[name])
        elif not (column.fill or column.optional):
            raise InputError(f"a row has no {name!r}. The file is damaged.")
    return row
