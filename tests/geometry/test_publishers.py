"""Buildings as they are published. GDAL writes the binary files, and each height is as typed."""

import json
import pickle
import sys
import zipfile

import numpy as np
import pyproj
import pytest
import shapely
from pyogrio import raw

import hirs_opt as ho
from hirs_opt.io import geojson, layers
from tests.geometry import towns

FEET = 0.3048
PLACES = {"base_station": [0, -60, 30], "sites": [{"name": "mast", "position": [0, 0, 10]}]}
PLACES |= {"users": [{"name": "kiosk", "position": [80, 0, 1.5]}], "objective": "sum"}
BETWEEN, ASIDE = shapely.box(30, -10, 50, 10), shapely.box(30, 40, 50, 60)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:pyogrio", "ignore:'crs' was not")


def town(tags, outlines=(BETWEEN, ASIDE), **keys):
    return ho.Network(**PLACES | keys, buildings=towns.collection(outlines[: len(tags)], tags))


def is_clear(network):
    return network.graph.has_edge("mast", "kiosk")


@pytest.mark.parametrize(
    ("tags", "height"),
    [
        ({"other_tags": r'"note"=>"a \"height\"=>\"9\"","height"=>"60 m"'}, 60),
        ({"height": "", "other_tags": '"building:levels"=>"4","roof:levels"=>"1","name"=>"cu'}, 15),
        ({"other_tags": '{"height": "7"}'}, 7),
        ({"building:levels": 0, "roof:levels": "1"}, 3),
        ({"height": 9, "building:levels": 2, "roof:levels": 2}, 9),
        ({"height": "1,120 ft"}, 1120 * FEET),
        ({"height": "1,250.5'"}, 1250.5 * FEET),
        ({"height": "12,5 ft"}, 12.5 * FEET),
        ({"height": "7,250 m"}, 7.25),
        ({"height": "30-40 ft"}, 40 * FEET),
        ({"levels": 2, "roof_level": 35.2}, 6),
    ],
)
def test_heights_that_need_no_warning(tags, height):
    network = town([tags])
    assert (network.buildings.heights[0], network.warnings) == (pytest.approx(height), ())


def test_a_default_height_is_told_once_with_the_properties_that_could_replace_it(tmp_path):
    first = {"OBJECTID": 1, "year": 1950, "width": 20, "HAUTEUR": "3,2", "use": "shed"}
    network = town([first, {"height": 9}])
    (warning,) = network.warnings
    assert "1 of 2 buildings" in warning and warning.endswith(": 'HAUTEUR', 'width'.")
    assert network.replace(budget=99).warnings == network.warnings and not is_clear(network)
    unpickled = pickle.loads(pickle.dumps(network))
    assert unpickled.warnings == network.warnings
    assert [n.replace(building_height=15).warnings for n in (network, unpickled)] == [(), ()]
    mended = network.replace(building_height_from="hauteur")
    assert (mended.buildings.heights.tolist(), mended.warnings) == ([3.2, 9], ())
    for saved in (network, mended):
        saved.save(tmp_path / "n.toml", overwrite=True)
        for copy in (ho.Network.load(tmp_path / "n.toml"), ho.Network(**saved.to_dict())):
            assert (is_clear(copy), copy.replace(budget=9).warnings) == (saved is mended, ())
    with pytest.raises(ho.InputError, match="saved with their heights"):
        copy.replace(building_height_from="width")


@pytest.mark.parametrize(
    ("name", "tags", "height"),
    [
        ("top (ft)", {"TOP": "1,120"}, 1120 * FEET),
        ("top", {"Top (ft)": 100}, 100 * FEET),
        ("roof_height_ft", {"roof_height_ft": 100, "height": 2}, 100 * FEET),
        ("roof_height_ft", {"roof_heigh": 100}, 100 * FEET),
        ("height (ft)", {"height": "12 m"}, 12),
        ("h (ft)", {"h": "100."}, 100 * FEET),
        ("h [cm]", {"h": 1250}, 12.5),
        ("STORIES", {"STORIES": 4}, 12),
        ("etages (levels)", {"etages": 4}, 12),
    ],
)
def test_the_named_property_gives_the_height_in_its_unit(name, tags, height):
    assert town([tags], building_height_from=name).buildings.heights[0] == pytest.approx(height)


@pytest.mark.parametrize(
    ("name", "message"),
    [("tip", "no building has a value for 'tip'.*'top'"), ("top (m ASL)", "not a unit"), (3, "3")],
)
def test_a_wrong_height_property_is_refused(name, message):
    with pytest.raises(ho.InputError, match=f"building_height_from: .*{message}"):
        town([{"top": 9}], building_height_from=name)


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({"building": None, "landuse": "grass"}, "not marked"),
        ({"building": "", "other_tags": '"natural"=>"water"'}, "not marked"),
        ({"building": "roof", "height": 9}, "open roof"),
        ({"class": "carport"}, "open roof"),
        ({"is_underground": True}, "underground"),
        ({"is_undergr": 1.0}, "underground"),
        ({"building": "yes", "other_tags": '"location"=>"underground"'}, "underground"),
        ({"building": "yes", "layer": "-1"}, "underground"),
        ({"building": "yes", "building:levels": 0, "building:levels:underground": 2}, "underg"),
    ],
)
def test_what_is_no_building_is_counted_and_keeps_its_number(tags, reason):
    network = town([tags, {"building": "yes", "height": 9}])
    (warning,) = network.warnings
    assert is_clear(network) and "1 of 2 features" in warning and reason in warning
    walls = network.replace(candidates={"spacing": 20, "height": 5}).sites[1:]
    assert [site.name for site in walls] == [f"wall 2-{k}" for k in (1, 2, 3, 4)]


@pytest.mark.parametrize(
    "tags",
    [
        [{}, {"building": "no"}],
        [{}, {"Building": "Town Hall"}],
        [{"building": "house", "layer": -1, "building:levels": 4}, {"building": "yes"}],
        [{"is_underground": False, "level": -1, "building_id": 7}, {"building_id": None}],
    ],
)
def test_a_building_is_not_left_out_on_weak_signs(tags):
    assert not is_clear(town(tags))


def test_a_user_may_stand_under_the_only_roof():
    network = town([{"building": "roof"}], [shapely.box(75, -5, 85, 5)])
    assert is_clear(network) and network.buildings is None
    assert network.replace(budget=9).warnings == network.warnings != ()


HALVES = (shapely.box(30, -10, 50, 30), shapely.box(30, -10, 50, 10), shapely.box(30, 10, 50, 30))


@pytest.mark.parametrize(
    ("whole", "part"),
    [
        ({"building": "yes"}, {"building:part": "yes"}),
        ({"building": "yes"}, {"building": None, "building_p": "yes"}),
        ({"id": "a", "has_parts": True}, {"building_id": "a"}),
    ],
)
def test_parts_replace_their_outline(whole, part):
    network = town([whole | {"height": 60}, part | {"height": 3}, part], HALVES)
    assert is_clear(network) and network.buildings.heights.tolist() == [3, 60]
    assert "1 replaced by parts (feature 1)" in network.warnings[0]
    half = town([whole | {"height": 60}, part | {"height": 3}], HALVES)
    assert "parts cover only 50 % of feature 1" in half.warnings[1]


def test_a_part_replaces_no_neighbour():
    tags = [{"building": "yes", "height": 60}, {"building:part": "yes", "height": 3}]
    network = town(tags, [BETWEEN, shapely.box(30, 9, 50, 30)])
    assert (is_clear(network), network.warnings) == (False, ())


@pytest.mark.parametrize("middle", [179.9999, -179.9999])
def test_an_outline_across_the_antimeridian_is_read(middle):
    west, east = (middle - 3e-4) % 360, (middle + 3e-4) % 360 - 360
    network = ho.Network(
        buildings=towns.collection([shapely.box(west, -16.8001, east, -16.7999)], [{"height": 30}]),
        base_station=[179.999, -16.801, 20],
        sites=[{"name": "mast", "position": [179.999, -16.8, 10]}],
        users=[{"name": "kiosk", "position": [-179.999, -16.8, 1.5]}],
        objective="sum",
    )
    assert not is_clear(network)
    assert shapely.area(network.buildings.outlines) == pytest.approx([64 * 22.1], rel=0.01)


GRID, CORNER = "EPSG:32631", np.array([500_000, 6_100_000])
FORMATS = ["gpkg", "shp", "fgb", "zip"]


def write(path, shapes, columns, crs=GRID, **options):
    """`shapes` are in metres from `CORNER`."""
    if path.suffix == ".zip":
        write(path.with_suffix(".shp"), shapes, columns, crs, **options)
        with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
            for part in set(path.parent.glob(f"{path.stem}.*")) - {path}:
                archive.write(part, f"export/{part.name}")
                archive.writestr(f"__MACOSX/._{part.name}", "")
        return path
    project = pyproj.Transformer.from_crs(GRID, crs or GRID, always_xy=True).transform
    moved = shapely.transform(shapes, lambda xy: np.column_stack(project(*(xy + CORNER).T)))
    arrays = [np.array(c, dtype=object if type(c[0]) is str else None) for c in columns.values()]
    kind = shapes[0].geom_type
    raw.write(
        path, shapely.to_wkb(moved), arrays, [*columns], crs=crs, geometry_type=kind, **options
    )
    return path


def on_grid(**keys):
    places = {"base_station": [*CORNER + np.array([0, -60]), 90], "objective": "sum", "crs": GRID}
    places["sites"] = [{"name": "mast", "position": [*CORNER, 10]}]
    places["users"] = [{"name": "kiosk", "position": [*CORNER + np.array([80, 0]), 1.5]}]
    return ho.Network(**places | keys)


@pytest.mark.parametrize("suffix", [*FORMATS, "geojsonl", "geojsons"])
def test_every_format_gives_the_sight_lines_of_geojson(tmp_path, suffix):
    outlines, heights, _ = towns.town(9)
    outlines = shapely.transform(outlines, lambda xy: xy + np.array([0, 20]))
    columns = {"building": ["yes"] * 8 + ["roof"], "building:levels": heights.round() / 2}

    def hops(name, crs):
        digits = {"COORDINATE_PRECISION": 12} if "json" in name else {}
        path = write(tmp_path / name, outlines, columns, crs, **digits)
        network = on_grid(buildings=path, candidates={"spacing": 15, "height": 4})
        seen = [network.sites[i].position for i in network.pairs.site]
        return np.sort(seen, axis=0), sorted(network.buildings.heights)

    expected, tall = hops("a.geojson", GRID)
    found = hops(f"b.{suffix}", "EPSG:4326" if "json" in suffix else "EPSG:3857")
    assert len(expected) > 3 and tall == found[1] == sorted(1.5 * heights[:8].round())
    np.testing.assert_allclose(found[0], expected, atol=0.05, rtol=0)


@pytest.mark.parametrize("suffix", [*FORMATS, "geojsonl"])
def test_points_and_districts_come_in_every_format(tmp_path, suffix):
    columns = {"name": ["Töölö"], "height": [10], "opening_cost": [800.0]}
    sites = write(tmp_path / f"s.{suffix}", [shapely.Point(5, 5)], columns, "EPSG:4326")
    within = write(tmp_path / f"d.{suffix}", [BETWEEN.buffer(-1)], {"n": [1]}, "EPSG:4326")
    network = on_grid(sites=sites, area={"spacing": 10, "within": within})
    (site,) = network.sites
    assert (site.name, site.opening_cost, len(network.users)) == ("Töölö", 800, 1 + 4)
    assert site.position == pytest.approx((*CORNER + 5, 10), abs=0.02)


@pytest.mark.parametrize(("code", "is_guess"), [("UTF-8", False), ("ISO-8859-1", True)])
def test_a_shapefile_without_its_optional_files(tmp_path, code, is_guess):
    columns = {"name": ["Töölö"], "height": [10]}
    path = write(tmp_path / "a.shp", [shapely.Point(5, 5)], columns, None, encoding=code)
    path.with_suffix(".cpg").unlink()
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_stem("new! #1"))
    network = on_grid(sites=path.with_stem("new! #1"))
    assert network.sites[0].name == "Töölö" and "no coordinate system" in network.warnings[0]
    assert any("encoding is a guess" in text for text in network.warnings) == is_guess


@pytest.mark.parametrize("suffix", ["gpkg", "zip"])
def test_a_layer_is_chosen_by_shape_and_name_or_by_the_user(tmp_path, suffix):
    path = tmp_path / f"city.{suffix}"

    def add(layer, shape):
        if suffix == "gpkg":
            return write(path, [shape], {"height": [20]}, layer=layer)
        write(tmp_path / f"{layer}.shp", [shape], {"height": [20]})
        with zipfile.ZipFile(path, "a") as archive:
            for part in tmp_path.glob(f"{layer}.*"):
                archive.write(part, part.name.upper())
        return path

    add("masts", shapely.Point(0, 0)), add("parks", ASIDE), add("houses", BETWEEN)
    assert on_grid(sites=path).sites[0].position == pytest.approx((*CORNER, 20))
    with pytest.raises(ho.InputError, match=f"(?i)'houses'.* Pick one, as in city.{suffix}:"):
        on_grid(buildings=path)
    assert is_clear(on_grid(buildings=f"{path}:parks"))
    network = on_grid(buildings=add("osm_buildings_a", BETWEEN))
    assert not is_clear(network) and "'osm_buildings_a' is read" in network.warnings[0].lower()


@pytest.mark.parametrize("damage", ["cut", "text", "absent", "bytes", "features", "vertices"])
@pytest.mark.parametrize("suffix", FORMATS)
def test_damaged_and_oversized_files_are_named(tmp_path, monkeypatch, suffix, damage):
    path = write(tmp_path / f"b.{suffix}", [BETWEEN, ASIDE], {"height": [9, 9]})
    limits = {"bytes": (layers, "MAX_BYTES"), "features": (geojson, "MAX_FEATURES")}
    limits["vertices"] = layers, "MAX_VERTICES"
    if damage in limits:
        monkeypatch.setattr(*limits[damage], 1)
    elif damage == "absent":
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[:-60] if damage == "cut" else b"height\n9\n")
    with pytest.raises(ho.InputError, match=f"b.{suffix}.*{'limit' * (damage in limits)}"):
        on_grid(buildings=path)


@pytest.mark.parametrize("suffix", [".dbf", ".shx", ".prj"])
def test_a_shapefile_with_a_spoilt_companion_is_refused(tmp_path, suffix):
    path = write(tmp_path / "b.shp", [BETWEEN], {"height": [9]})
    path.with_suffix(suffix).write_bytes(b"?")
    with pytest.raises(ho.InputError, match=r"b\.shp"):
        on_grid(buildings=path)


def test_an_archive_is_limited_by_what_it_unpacks_to(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "b.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("b.shp", bytes(10**5))
    monkeypatch.setattr(layers, "MAX_BYTES", 10**4)
    with pytest.raises(ho.InputError, match=r"b\.zip: unpacked, it is over the limit"):
        on_grid(buildings=tmp_path / "b.zip")


def test_without_pyogrio_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(ho.InputError, match=r"b\.gpkg.*extra gis.*\[gis\]"):
        on_grid(buildings="b.gpkg")


def test_a_sequence_may_span_lines_and_its_damage_is_placed(tmp_path):
    first, second = towns.collection([ASIDE, BETWEEN], [{"height": 9}] * 2)["features"]
    path = tmp_path / "b.json"
    path.write_text(f"\x1e{json.dumps(first, indent=1)}\r\n\n\x1e{json.dumps(second)}\n")
    assert ho.Network(**PLACES, buildings=path).buildings.footprints.features.tolist() == [1, 2]
    for last, message in ((json.dumps(second)[:50], "line 2"), ("7", "feature 2")):
        path.write_text(f"{json.dumps(first)}\n{last}")
        with pytest.raises(ho.InputError, match=f"b.json.*{message}"):
            ho.Network(**PLACES, buildings=path)
