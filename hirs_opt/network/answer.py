"""What a `Plan` and a `Chain` share: a network, and tables of what is built on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hirs_opt.core.answer import Answer, checked
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.ndarrays import Points
from hirs_opt.network import geojson
from hirs_opt.network.network import Network

Row = dict[str, Any]
Names = dict[str, Collection[str]]
"""Each kind of name, and the names that there are of that kind."""


class Column(NamedTuple):
    """A column of `sites` or `users`. A new one goes last, and has a `fill`."""

    kind: Any
    """The type of its cells."""
    names: str | None = None
    """The kind of name that it holds, if it holds names."""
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

    def _ranks(self, fed_by: Mapping[int, str | None]) -> Points:
        """The rank of each site's feed, given the names of some sites' base stations."""
        network, ranks = self.network, np.zeros(len(self.network.sites), dtype=np.intp)
        names = [*(station.name for station in network.base_stations), None]  # That is NO_STATION.
        for site, name in fed_by.items():
            feeds = [names[k] for k in network.pairs.feeds.station[site].tolist()]
            if name not in feeds:
                raise InputError(
                    f"{shown(name)} cannot feed {shown(network.sites[site].name)} in this network."
                )
            ranks[site] = feeds.index(name)
        return ranks

    @classmethod
    def _names(cls, network: Network) -> Names:
        """What a file may name. A subclass adds its "objective" and "baseline"."""
        sites = {site.name for site in network.sites}
        stations = {station.name for station in network.base_stations}
        return {
            "site": sites,
            "base_station": stations,
            "site or base station": sites | stations,
            "user": {user.name for user in network.users},
        }

    @classmethod
    def _read_fields(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        values = super()._read_fields(stored)
        names = cls._names(values["network"])
        for kind in names:
            _check_name(kind, values.get(kind), names)
        for baseline in values.get("baselines", ()):
            _check_name("baseline", baseline, names)
        for table, columns in cls._TABLES.items():
            values[f"_{table}"] = [_read_row(row, columns, names) for row in values[f"_{table}"]]
        return values


def _read_row(stored: Row, columns: Mapping[str, Column], names: Names) -> Row:
    row = {}
    for key, column in columns.items():
        if key in stored:
            row[key] = checked(key, column.kind, stored[key])
            if column.names:
                _check_name(column.names, row[key], names)
        elif not (column.fill or column.optional):
            raise InputError(f"a row has no {key!r}. The file is damaged.")
    return row


def _check_name(kind: str, name: str | None, names: Names) -> None:
    if name is not None and name not in names[kind]:
        raise unknown(kind, name, sorted(names[kind]))
