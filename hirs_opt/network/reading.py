"""Read a network's entries: from lists, DataFrames, or the files that `io.tables` reads."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hirs_opt.core import kinds
from hirs_opt.core.kinds import Key, Mark
from hirs_opt.core.scenario import KEYS, Scenario, check_key, check_noise, read_value
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.geometry import geography
from hirs_opt.io import units
from hirs_opt.io.tables import read_table
from hirs_opt.network import poles
from hirs_opt.network.entries import (
    SITE_KEYS,
    USER_KEYS,
    Edge,
    Located,
    Point,
    Site,
    Station,
    User,
    present,
    read_name,
)

_LINK_KEYS = kinds.marked(KEYS, Mark.GEOMETRY, Mark.ONE_SURFACE)
SCENARIO_KEYS = tuple(key for key in KEYS if key not in _LINK_KEYS)
"""The scenario keys that a network honours."""

_AXES = ("x", "y", "z")
_DEGREES = ("longitude", "latitude", "z")
_FACING = tuple(f"facing_{axis}" for axis in _AXES)
_PLACE = ("name", *_AXES, *_DEGREES[:2])
_COLUMNS = {
    "base_stations": (*_PLACE, *kinds.marked(KEYS, Mark.STATION)),
    "sites": (*_PLACE, *SITE_KEYS, "facing", *_FACING, *(key for key in KEYS if key != "position")),
    "users": (*_PLACE, *USER_KEYS, *kinds.marked(KEYS, Mark.USER)),
    "links": ("from", "to", "gain", "rician"),
}
_UNSET = Scenario()
_SYMBOLS = {about.symbol: key for key, about in KEYS.items() if about.symbol}
_REFUSED_SYMBOLS = {kinds.plain(s): key for s, key in _SYMBOLS.items() if key in _LINK_KEYS}


class Entry(NamedTuple):
    """One row or TOML table, and where it came from, for messages."""

    origin: str
    keys: dict[Any, Any]
    crs: str | None = None
    """That of its x and y, where its file names one."""


class Table(tuple[Any, ...]):
    """Entries, and what the user should know of how they were read."""

    warnings: tuple[str, ...] = ()

    def __new__(cls, entries: Any = (), warnings: Sequence[str] = ()) -> "Table":
        self = super().__new__(cls, entries)
        self.warnings = tuple(warnings)
        return self


def gather(kind: str, source: Any, crs: str | None) -> Table:
    """The rows of `kind`, one of `_COLUMNS`. A `Table` is one that a network has read already."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike) or hasattr(source, "notna"):
        return _gather_table(kind, source, crs)
    if not (isinstance(source, list | tuple) and source):
        raise InputError(
            f"{kind}: expected at least one entry, not {shown(source)}. "
            f'Add [[{kind}]] entries, or name a table: {kind} = "{kind}.csv".'
        )
    entries = [Entry(f"{kind}, entry {number}", keys) for number, keys in enumerate(source, 1)]
    for origin, keys, _ in entries:
        if not isinstance(keys, Mapping):
            raise InputError(f"{origin}: {shown(keys)} has no keys. Write it as a table or dict.")
    return Table(entries)


def _gather_table(kind: str, source: Any, crs: str | None) -> Table:
    columns, name = _COLUMNS[kind], source
    if hasattr(source, "notna"):  # Only a DataFrame's cell can hold a whole point.
        columns += () if kind == "links" else ("position",)
        name = kind
    symbols = _SYMBOLS if kind == "sites" else None
    rows = read_table(
        source,
        columns,
        text=("name", "from", "to"),
        sheet=kind,
        symbols=symbols,
        refused=_LINK_KEYS,
        is_register=kind != "links",
    )
    with units.named(f"{name}: crs"):
        own = rows.crs and geography.read_crs(rows.crs)
    unused: tuple[str, ...] = ()
    for row in rows:
        cells = row.cells
        if {*_AXES[:2], *_DEGREES[:2]} <= cells.keys():
            unused = (_AXES if geography.in_degrees(crs) else _DEGREES)[:2]
            del cells[unused[0]], cells[unused[1]]
        elif crs == geography.LOCAL and row.place.startswith("feature") and "latitude" in cells:
            cells |= {"x": cells.pop("longitude", None), "y": cells.pop("latitude")}
    notes = [f"{name}: positions are given twice, and {' and '.join(unused)} are not used."]
    entries = (Entry(f"{name}: {row.place}", row.cells, own) for row in rows)
    return Table(entries, [*rows.warnings, *notes[: len(unused)]])


def read_all(kind: str, table: Table, crs: str | None) -> Table:
    """`table` as stations, sites, users or edges, if it does not hold those already."""
    if not isinstance(table[0], Entry):
        return table
    if kind == "sites":
        return Table((s for e in table for s in poles.sites_on(read_site(e, crs))), table.warnings)
    read: Any = {"base_stations": read_station, "users": read_user}.get(kind)
    return Table((read(e, crs) if read else read_edge(e) for e in table), table.warnings)


def read_point(name: str, value: object, crs: str | None = None) -> Point:
    """Two coordinates in `crs`, and perhaps a third in metres."""
    with units.named(name):
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not (isinstance(value, list | tuple) and len(value) in (2, 3)):
            raise InputError(f"{shown(value)} is not a point. Write [x, y] or [x, y, z].")
        return (
            *map(geography.coordinate_reader(crs), value[:2]),
            *map(geography.metres, value[2:]),
        )


def _pop_point(
    keys: dict[Any, Any], name: str, columns: Sequence[str], crs: str | None = None
) -> Point | None:
    """A point given whole under `name`, or with a coordinate under each of `columns`."""
    whole = keys.pop(name, None)
    parts = {column: keys.pop(column) for column in columns if column in keys}
    if not parts:
        return None if whole is None else read_point(name, whole, crs)
    if whole is not None:
        raise InputError(f"{name} is given twice. Keep {name}, or {' and '.join(parts)}.")
    point, ground = [], geography.coordinate_reader(crs)
    for column in columns[: max(len(parts), 2)]:
        with units.named(column):
            if column not in parts:
                raise InputError("this coordinate is missing. Give it.")
            point.append((geography.metres if column == columns[2] else ground)(parts[column]))
    return tuple(point)


def _pop_position(keys: dict[Any, Any], own: str | None, crs: str | None) -> Point | None:
    """A position in the network's `crs`, unless its file or its columns tell of their `own`."""
    columns = _AXES
    if keys.keys() & _DEGREES[:2]:
        if keys.keys() & _AXES[:2]:
            raise InputError("position is given twice. Keep x and y, or longitude and latitude.")
        columns, own = _DEGREES, crs if geography.in_degrees(crs) else geography.WGS84
    point = _pop_point(keys, "position", columns, own or crs)
    if point is None or own is None:
        return point
    located = Located(point)
    located.crs = own
    return located


def _pop_facing(keys: dict[Any, Any]) -> tuple[Point | None, bool]:
    """A site's direction, and whether it may face any way."""
    if isinstance(word := keys.get("facing"), str) and keys.keys().isdisjoint(_FACING):
        if kinds.plain(keys.pop("facing")) != poles.ANY:
            raise InputError(
                f'facing: {shown(word)} is not a direction. Write [x, y], or "{poles.ANY}" for a '
                "pole. A table gives a direction as facing_x and facing_y."
            )
        return None, True
    facing = _pop_point(keys, "facing", _FACING)
    if facing is not None and not math.hypot(*facing) > 1e-12:
        raise InputError("facing has no direction. Give one, such as [-1, 1], or remove it.")
    return facing, False


def _pop_name(keys: dict[Any, Any], key: str = "name") -> str:
    with units.named(key):
        if key not in keys:
            raise InputError("it is missing. Give one.")
        return read_name(keys.pop(key))


def _pop_declared(keys: dict[Any, Any], declared: Mapping[str, Key]) -> dict[str, Any]:
    return {name: key.value(name, keys.pop(name, None)) for name, key in declared.items()}


def _refuse_unknown(keys: Mapping[Any, Any], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise unknown("key", key, known)


def read_scenario_keys(keys: Mapping[Any, Any], others: Collection[str]) -> dict[str, Any]:
    """The values of scenario `keys`. `others` are the other keys that are valid in their place."""
    for given in keys:
        key = _REFUSED_SYMBOLS.get(kinds.plain(str(given)), given)
        check_key(str(key), (*others, *SCENARIO_KEYS))
        if Mark.GEOMETRY in KEYS[key].marks:
            raise InputError(
                f"{key} has no place in a network, where positions decide it. "
                "Remove it, and give any measured gains as links."
            )
        if Mark.ONE_SURFACE in KEYS[key].marks:
            raise InputError(
                f"{key} applies to a single surface, not to a network. Remove it, or write the "
                'constraint yourself on build(network, method="minlp").'
            )
    check_noise(keys, "amplifier_noise_figure" in keys)
    return {key: read_value(key, value) for key, value in keys.items()}


def read_site(
    entry: Entry, crs: str | None, placing: Sequence[str] = ("position", "facing")
) -> Site:
    """A site that has yet to pass through `with_defaults`. A hint may name the keys `placing`."""
    keys = dict(entry.keys)
    with units.named(entry.origin):
        name = _pop_name(keys)
        position, (facing, is_pole) = _pop_position(keys, entry.crs, crs), _pop_facing(keys)
        values = _pop_declared(keys, SITE_KEYS)
        values["pole"] = name if is_pole else None
        own = read_scenario_keys(keys, (*placing, *SITE_KEYS))
    return Site(name, position, facing, own=own, scenario=_UNSET, origin=entry.origin, **values)


def read_candidate(keys: Mapping[str, Any]) -> Site:
    """The site of which those on façades are copies."""
    own = {key: value for key, value in keys.items() if key not in ("spacing", "height")}
    return replace(
        read_site(Entry("a site's keys", {"name": "wall"} | own), None, ()), origin="candidates"
    )


def read_station(entry: Entry, crs: str | None) -> Station:
    keys = dict(entry.keys)
    with units.named(entry.origin):
        _refuse_unknown(keys, (*_COLUMNS["base_stations"], "position"))
        name, position = _pop_name(keys), _pop_position(keys, entry.crs, crs)
        own = {key: read_value(key, value) for key, value in keys.items()}
    return Station(name, position, own, entry.origin)


def read_user(entry: Entry, crs: str | None) -> User:
    keys = dict(entry.keys)
    with units.named(entry.origin):
        _refuse_unknown(keys, (*_COLUMNS["users"], "position"))
        name, position = _pop_name(keys), _pop_position(keys, entry.crs, crs)
        values = _pop_declared(keys, USER_KEYS)
        own = present({key: read_value(key, value) for key, value in keys.items()})
    return User(name, position, own=own, origin=entry.origin, **values)


def read_edge(entry: Entry) -> Edge:
    keys = dict(entry.keys)
    with units.named(entry.origin):
        _refuse_unknown(keys, _COLUMNS["links"])
        ends = _pop_name(keys, "from"), _pop_name(keys, "to")
        gain, rician = keys.get("gain"), keys.get("rician")
        with units.named("gain"):
            gain = None if gain is None else kinds.gain().checked(gain)
        rician = None if rician is None else read_value("rician", rician)
    return Edge(ends, gain, rician, entry.origin)
