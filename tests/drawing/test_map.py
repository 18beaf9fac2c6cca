"""The invented town's plan: as a map, as GeoJSON, and away from its files."""

import itertools
import json
import shutil
from pathlib import Path

import pyproj
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import hirs_opt as ho
from hirs_opt.drawing import style

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = {"objective": "coverage", "target_capacity": 8, "budget": 9000}


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """It was saved, and the files that it came from are gone."""
    folder = tmp_path_factory.mktemp("town")
    shutil.copytree(EXAMPLES, folder / "in")
    network = ho.Network.load(folder / "in" / "town_stops.toml", **QUICK)
    ho.plan(network, baselines=False).save(folder / "plan.json")
    shutil.rmtree(folder / "in")
    return ho.Plan.load(folder / "plan.json")


def test_a_saved_plan_draws_its_buildings_with_labels_that_do_not_overlap(plan):
    ax = ho.plots.plot_plan(plan, style.new_axes(7.5, 6.5))
    FigureCanvasAgg(ax.figure).draw()
    [buildings] = ax.patches
    rings = sum(1 + len(outline.interiors) for outline in plan.network.buildings.outlines)
    assert (buildings.get_path().codes == buildings.get_path().MOVETO).sum() == rings > 70
    assert set(plan.sites.name) <= {text.get_text().split("\n")[0] for text in ax.texts}
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert 500 < ax.viewLim.width < 800  # Metres, not degrees.


def test_geojson_has_each_node_and_link_in_longitude_and_latitude(plan):
    features = json.loads(json.dumps(plan.to_geojson(), allow_nan=False))["features"]
    points = {f["properties"]["name"]: f for f in features if f["geometry"]["type"] == "Point"}
    assert points.keys() == {"bs", *plan.sites.name, *plan.users.name}
    assert points["bs"]["geometry"]["coordinates"] == [2.5, 54.8]
    for row in plan.sites.to_dict("records"):
        assert points[row["name"]]["properties"] == row | {"kind": "site", "height": 10}
    links = [f for f in features if f["properties"]["kind"] == "link"]
    assert len(links) == len(plan.sites) + plan.users.site.count()
    for link in links:
        ends = [points[link["properties"][end]]["geometry"] for end in ("from", "to")]
        assert link["geometry"]["coordinates"] == [end["coordinates"] for end in ends]


@pytest.mark.parametrize("crs", ["EPSG:32631", "EPSG:3857"])
def test_the_town_has_the_same_plan_in_a_projected_system(plan, crs):
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    mast = [*project(2.5, 54.8), 55]
    network = ho.Network.load(EXAMPLES / "town_stops.toml", **QUICK, crs=crs, base_station=mast)
    found = ho.plan(network, baselines=False)
    assert found.objective_value == plan.objective_value
    assert list(found.users.capacity) == pytest.approx(list(plan.users.capacity), nan_ok=True)


def test_the_command_converts_a_grid_to_degrees_and_refuses_plain_metres(cli):
    Path("n.toml").write_text(
        'base_station = [500000, 0]\nsites = [{name = "s", position = [500060, 0]}]\n'
        'users = [{name = "u", position = [500060, 20]}]'
    )
    assert "crs" in cli("plan", "n.toml", "--geojson", "p.geojson", status=2).stderr
    cli("plan", "n.toml", "--geojson", "p.geojson", "--set", "crs=EPSG:32631", "--no-baselines")
    station = json.loads(Path("p.geojson").read_text())["features"][0]
    assert station["geometry"]["coordinates"] == [3, 0]  # The zone's meridian, at the equator.


def test_the_command_warns_of_degrees_that_are_read_as_metres(cli):
    Path("n.toml").write_text(
        'base_station = [24.94, 60.17]\nsites = [{name = "s", position = [24.941, 60.17]}]\n'
        'users = [{name = "u", position = [24.941, 60.171]}]'
    )
    assert "crs" in cli("plan", "n.toml", "--no-baselines").output
