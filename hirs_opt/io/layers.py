"""Read a layer of a GeoPackage, Shapefile or FlatGeobuf file through pyogrio, as GeoJSON."""

import json
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import files
from hirs_opt.io.units import named

MAX_BYTES = 150_000_000
MAX_CELLS = 20_000_000
MAX_VERTICES = 4_000_000
NAME_LENGTH = 10
"""The letters that a Shapefile keeps of a column's name."""

_SOURCE = re.compile(r"(.+?\.(?:gpkg|shp|fgb|zip|shz))(?::(.+))?", re.IGNORECASE | re.DOTALL)
# GDAL goes by content, and some formats that it knows name other files or servers to read.
_SIGNATURES = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a", ".fgb": b"fgb"}
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_MAX_PARTS = 1000
_SYNTAX = re.compile(r"[!?#;]")  # pyogrio reads a path as a URL, in which these have a meaning.
_UNDEFINED = re.compile(r'(ENGCRS|LOCAL_CS)\[|\w+\["Undefined')


class Layer(NamedTuple):
    path: Path
    name: str
    geometry: str


class Collection(dict[str, Any]):
    """A FeatureCollection, and what had to be guessed to read it."""

    doubts: list[str]


def is_source(source: files.FilePath) -> bool:
    """Whether `source` names a file for `read`."""
    return _SOURCE.fullmatch(str(source)) is not None


def read(source: files.FilePath, shape: str, wanted: str, max_features: int) -> Collection:
    """The layer that `FILE:LAYER` names, or else the one of `shape` whose name has `wanted` in it.

    `shape` is "Point" or "Polygon".
    """
    match = _SOURCE.fullmatch(str(source))
    assert match is not None
    path, name = Path(match[1]), match[2]
    try:
        import pyogrio
    except ImportError:
        raise InputError(
            f'Reading {path} needs the extra gis: in the clone, pip install ".[gis]". '
            "Or export it as GeoJSON."
        ) from None
    with (
        files.reading(path, "a GeoPackage, Shapefile or FlatGeobuf file"),
        named(str(path)),
        warnings.catch_warnings(record=True) as remarks,
        tempfile.TemporaryDirectory() as scratch,
    ):
        warnings.simplefilter("always")
        layers = [
            Layer(member, str(title), geometry)
            for member in map(_checked, _members(path, Path(scratch)))
            for title, geometry in pyogrio.list_layers(member)
            if geometry
        ]
        layer = _pick(layers, name, shape, wanted, path.name)
        collection = _collection(layer, max_features)
        for remark in remarks:  # GDAL's other warnings concern the form, and lose no value.
            if "parsed incompletely" in str(remark.message):
                raise ValueError(str(remark.message))
    if name is None and len(layers) > 1:
        remedy = f"To read another, write {path.name}:LAYER."
        choice = f"of its {len(layers)} layers, {shown(layer.name)} is read. {remedy}"
        collection.doubts.insert(0, choice)
    return collection


def _members(path: Path, scratch: Path) -> list[Path]:
    """The files of layers that `path` is or holds, with any copies in the folder `scratch`."""
    _limit_bytes(path.stat().st_size)
    if path.suffix.lower() not in _SIGNATURES:
        return _unpacked(path, scratch)
    if not _SYNTAX.search(str(path.absolute())):
        return [path.absolute()]
    for part in filter(None, (_sidecar(path, suffix) for suffix in _SIDECARS)):
        _limit_bytes(part.stat().st_size, part.name)
        shutil.copyfile(part, scratch / _plain(part))
    return [shutil.copyfile(path, scratch / _plain(path))]


def _unpacked(path: Path, scratch: Path) -> list[Path]:
    """Unpacking an archive here, and not in GDAL, checks its checksums."""
    with zipfile.ZipFile(path) as archive:
        parts = [
            part
            for part in archive.infolist()
            if Path(part.filename).suffix.lower() in (*_SIGNATURES, *_SIDECARS)
            and not Path(part.filename).name.startswith(".")  # macOS adds a twin of each file.
        ]
        _limit_bytes(sum(part.file_size for part in parts), "unpacked, it")
        limit(len(parts), _MAX_PARTS, "files")
        folders: dict[Path, Path] = {}
        copies = []
        for part in parts:
            inside = Path(part.filename.replace("\\", "/"))
            folder = folders.setdefault(inside.parent, scratch / str(len(folders)))
            folder.mkdir(exist_ok=True)
            copies.append(folder / _plain(inside))
            with archive.open(part) as packed, copies[-1].open("wb") as copy:
                shutil.copyfileobj(packed, copy)
    if not (members := [copy for copy in copies if copy.suffix in _SIGNATURES]):
        raise InputError("it holds no Shapefile. Unpack it, and name the file to read.")
    return members


def _plain(path: Path) -> str:
    return _SYNTAX.sub("_", path.stem) + path.suffix.lower()


def _sidecar(path: Path, suffix: str) -> Path | None:
    found = (path.with_suffix(spelling) for spelling in (suffix, suffix.upper()))
    return next(filter(Path.exists, found), None)


def _checked(path: Path) -> Path:
    """Refuse what GDAL would read in part, or as something else."""
    suffix, size = path.suffix.lower(), path.stat().st_size
    with path.open("rb") as file:
        head = file.read(100)
    if not head.startswith(_SIGNATURES[suffix]):
        raise ValueError(f"it does not start as a {suffix} file does")
    if suffix == ".shp":
        if size < 2 * int.from_bytes(head[24:28]):  # Its length, in words of two bytes.
            raise ValueError("it is cut short")
        for needed in (".shx", ".dbf"):
            if (sidecar := _sidecar(path, needed)) is None:
                raise InputError(f"{path.stem}{needed} is missing. Put it beside {path.name}.")
            _limit_bytes(sidecar.stat().st_size, sidecar.name)
    return path


def _limit_bytes(size: int, what: str = "it") -> None:
    if size > MAX_BYTES:
        raise InputError(f"{what} is over the limit of {MAX_BYTES / 1e6:g} MB. Cut out your area.")


def limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"it has {count:,} {what}, and the limit is {most:,}. Cut out your area.")


def _pick(layers: list[Layer], name: str | None, shape: str, wanted: str, file: str) -> Layer:
    if name is not None:
        found = [layer for layer in layers if layer.name.lower() == name.lower()]
        if not found:
            raise unknown("layer", name, [layer.name for layer in layers])
    else:
        fitting = [layer for layer in layers if shape in layer.geometry]
        mixed = [layer for layer in layers if layer.geometry == "Unknown"]
        word = re.compile(rf"(?<![a-z]){re.escape(wanted.removesuffix('s'))}s?(?![a-z])")
        found = [layer for layer in fitting + mixed if word.search(layer.name.lower())]
        found = found or fitting + mixed or layers
    if not found:
        raise InputError("it has no layer with a geometry. Export it again.")
    if len(found) > 1:
        listed = ", ".join(shown(layer.name, 40) for layer in found[:12])
        raise InputError(f"it has the layers {listed}. Pick one, as in {file}:{found[0].name}.")
    return found[0]


def _collection(layer: Layer, max_features: int) -> Collection:
    import pyogrio

    about = pyogrio.read_info(layer.path, layer=layer.name)
    limit(about["features"], max_features, "features")
    limit(about["features"] * len(about["fields"]), MAX_CELLS, "cells")
    doubts: list[str] = []
    (meta, ids, geometries, columns), is_guess = _decoded(layer, max_features + 1)
    limit(len(ids), max_features, "features or more")
    is_shapefile = layer.path.suffix.lower() == ".shp"
    if is_shapefile and not len(meta["fields"]):
        raise ValueError("its .dbf file has no columns")
    if is_shapefile and not meta["crs"] and _sidecar(layer.path, ".prj"):
        raise ValueError("its .prj file names no system")
    if len(ids) < about["features"] and not is_shapefile:  # That one counts its deleted rows.
        raise ValueError(f"{len(ids):,} of its {about['features']:,} features can be read")

    properties: list[dict[str, Any]] = [{} for _ in ids]
    cells = dict(zip(meta["fields"], columns, strict=True))
    if about["fid_column"] and ids.tolist() != list(range(1, len(ids) + 1)):
        cells[about["fid_column"]] = ids
    for name, column in cells.items():
        for row, value in zip(properties, column.tolist(), strict=True):
            if isinstance(value, str | int | float) and value == value:  # A null number is NaN.
                row[name] = value
    features = [
        {"type": "Feature", "geometry": geometry, "properties": row}
        for geometry, row in zip(_geometries(geometries, is_shapefile), properties, strict=True)
    ]
    crs = None if _UNDEFINED.match(meta["crs"] or "") else meta["crs"]
    if crs is None:
        doubts.append("it names no coordinate system, so it is read in degrees or in crs.")
    texts = (value for row in properties for value in row.values() if isinstance(value, str))
    if is_guess and (sample := next((text for text in texts if not text.isascii()), None)):
        doubts.append(f"it has no .cpg file, so its encoding is a guess, giving {shown(sample)}.")
    member = crs and {"properties": {"name": crs}}
    collection = Collection(type="FeatureCollection", features=features, crs=member)
    collection.doubts = doubts
    return collection


def _decoded(layer: Layer, count: int) -> tuple[Any, bool]:
    """The layer's arrays, and whether the encoding of their text is a guess."""
    from pyogrio import raw

    options = {"layer": layer.name, "max_features": count, "return_fids": True}
    options |= {"datetime_as_string": True}
    is_undeclared = layer.path.suffix.lower() == ".shp" and not _sidecar(layer.path, ".cpg")
    if is_undeclared:
        try:
            return raw.read(layer.path, encoding="UTF-8", **options), False
        except UnicodeDecodeError:
            pass
    return raw.read(layer.path, **options), is_undeclared


def _geometries(wkb: Any, is_clockwise: bool) -> Iterator[Any]:
    import shapely

    shapes = shapely.from_wkb(wkb)
    limit(int(shapely.get_num_coordinates(shapes).sum()), MAX_VERTICES, "vertices")
    shapes[shapely.is_empty(shapes)] = None
    if is_clockwise:  # GeoJSON's rings run the other way, and that decides ties among façades.
        shapes = shapely.reverse(shapes)
    for shape, text in zip(shapes, shapely.to_geojson(shapes), strict=True):
        geometry = text and json.loads(text)
        if text and geometry["type"].endswith("Point") and shape.has_z:  # Older GEOS drops it.
            points = shapely.get_coordinates(shape, include_z=True).tolist()
            geometry = {"type": "MultiPoint", "coordinates": points}
        yield geometry
