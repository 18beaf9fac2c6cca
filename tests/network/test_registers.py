"""Tables that were made for other ends. Expected values are the cells as each test typed them."""

import openpyxl
import pandas as pd
import pytest

import hirs_opt as ho

PLAIN = {"base_station": [0, 0], "sites": [{"name": "roof", "position": [60, 0]}]}
PLAIN |= {"users": [{"name": "yard", "position": [60, 20]}]}


@pytest.fixture
def network(tmp_path):
    def run(keys=PLAIN, **tables):
        for kind, text in tables.items():
            (tmp_path / f"{kind}.csv").write_text(text, encoding="utf-8")
        return ho.Network(**keys | {kind: tmp_path / f"{kind}.csv" for kind in tables})

    return run


def names(nodes):
    return [node.name for node in nodes]


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        ("radio,net,cell,x,y\nLTE,1,101,5,5\nLTE,1,102,9,9\n", ["101", "102"], "from 'cell'"),
        ("FID,NAME,x,y\n7,Ward,5,5\n8,Ward,9,9\n", ["7", "8"], "from 'FID'"),
        ("ZoneId,Asset no.,Label,x,y\n1,A1,a,5,5\n1,A2,,9,9\n", ["A1", "A2"], "from 'Asset no.'"),
        ("OBJECTID,Nimi,x,y\n7,a,5,5\n8,b,9,9\n", ["a", "b"], "from 'Nimi'"),
        ("NAME,Owner,x,y\nWard,a,5,5\nWard,b,9,9\n", ["1", "2"], "repeats 'Ward', so the names"),
        ("x,y\n5,5\n\n9,9\nSource: a survey\n", ["1", "2"], "row numbers"),
    ],
)
def test_a_register_is_named_by_an_identifier_or_by_its_rows(network, text, expected, said):
    found = network(sites=text)
    assert names(found.sites) == expected and said in " ".join(found.warnings)


def test_a_row_with_nothing_to_read_is_not_lost_in_silence(network):
    found = network(sites="FID,x,y\n7,5,5\n8,,\n9,9,9\n")
    assert names(found.sites) == ["7", "9"] and "line 3 has no position" in found.warnings[0]


def test_numbers_get_a_word_only_where_they_clash(network):
    keys = PLAIN | {"blocked": [["site 2", "user 1"]]}
    found = network(keys, sites="x,y\n5,5\n9,9\n", users="id,x,y\n1,20,0\n3,30,0\n")
    assert names(found.sites + found.users) == ["site 1", "site 2", "user 1", "user 3"]
    assert not found.graph.has_edge("site 2", "user 1") and "'site 1'" in found.warnings[-1]
    assert ho.Network(**found.to_dict()).to_dict() == found.to_dict()
    moved = found.replace(users=pd.DataFrame({"x": [1], "y": [40]}))
    assert names(moved.users) == ["user 1"]
    apart = network(sites="x,y\n5,5\n", users="id,x,y\n3,30,0\n")
    assert names(apart.sites + apart.users) == ["1", "3"]


@pytest.mark.parametrize("spare", ["Cost", "Azimuth", "Latitude_DMS", "Position", "D_BI", "Spans"])
def test_a_column_that_adds_nothing_is_passed_over(network, spare):
    found = network(sites=f"name,x,y,opening_cost,{spare}\na,5,5,7,1\n")
    assert found.sites[0].opening_cost == 7 and f"{spare!r} is not used" in found.warnings[0]


@pytest.mark.parametrize(
    ("spare", "key"), [("Elevation", "z"), ("Cost", "opening_cost"), ("rician_usr", "rician_user")]
)
def test_a_near_miss_of_what_the_table_lacks_is_refused(network, spare, key):
    with pytest.raises(ho.InputError, match=f"Did you mean '{key}'"):
        network(sites=f"name,x,y,rician,{spare}\na,5,5,7,1\n")


def test_the_symbol_of_a_refused_key_gets_the_reason():
    with pytest.raises(ho.InputError, match="bs_distance has no place in a network"):
        ho.Network(**PLAIN, D_BI=50)


def test_only_the_rows_that_gtfs_excuses_may_lack_a_position(network):
    keys = {"crs": 4326, "base_station": [3.2, 55.3]}
    keys["sites"] = [{"name": "roof", "position": [3.201, 55.3]}]
    feed = (
        "stop_id,stop_name,stop_lat,stop_lon,location_type\nS,Elm,55.301,3.2,\nN,,,,3\nB,B,,,{}\n"
    )
    found = network(keys, users=feed.format(4))
    assert names(found.users) == ["Elm"] and "line 3 is left out" in found.warnings[0]
    with pytest.raises(ho.InputError, match="line 4: 'B' has no position"):
        network(keys, users=feed.format(0))


@pytest.mark.parametrize(
    ("cost", "delimiter", "expected"),
    [
        *((cost, ",", 2500) for cost in ("2 500", "2\u202f500", "2'500", "$2,500", "EUR 2 500")),
        *((cost, ";", 2500.5) for cost in ("2 500,50 €", "2.500,5", "£2,500.50")),
        ("2.500 €", ";", 2500),
        ("$800", ",", 800),
    ],
)
def test_money_and_grouped_digits_are_numbers(network, cost, delimiter, expected):
    text = f'name|x|y|opening_cost\na|1 200|5|"{cost}"\n'.replace("|", delimiter)
    (site,) = network(sites=text).sites
    assert (site.position, site.opening_cost) == ((1200, 5), expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,5,5,$8\nb,6,6,€8", "line 3: .*one currency"),
        ("a,5,5,€2.500", "ambiguous"),
        ("a,5,5,25 00", "cannot read"),
        ("a,$5,5,1", "x: .* not a number"),
    ],
)
def test_doubtful_money_is_refused(network, rows, message):
    with pytest.raises(ho.InputError, match=message):
        network(sites=f"name,x,y,opening_cost\n{rows}\n")


HEADER = ["Name", "x", "y", "Opening cost"]
BODY = [["a", 10, 20, 500], ["b", 30, 40]]


@pytest.mark.parametrize(
    ("rows", "merges", "scale"),
    [
        ([HEADER, *BODY], "D2:D3", 1),
        ([["Sites (km)"], HEADER, *BODY, ["Source: us"]], "A1:D1 D3:D4 A5:D5", 1),
        ([HEADER, *BODY], "D2:D3 E1:E3", 1),
        ([HEADER, [], *BODY], "A1:A2 B1:B2 C1:C2 D1:D2 D3:D4", 1),
        ([HEADER, [None, "(km)", "km"], *BODY], "A1:A2 D1:D2 D3:D4", 1000),
        ([["Name", "Position", None, HEADER[3]], [None, "x", "y"], *BODY], "A1:A2 B1:C1 D3:D4", 1),
        ([[None, "Place (km)", None, "Opening"], [*HEADER[:3], "cost"], *BODY], "B1:C1 D3:D4", 1e3),
        ([[*HEADER, "Notes"], BODY[0], [*[None] * 4, "more"], BODY[1]], "A2:A3 D2:D4", 1),
    ],
)
def test_merged_cells_are_read_as_they_look(tmp_path, rows, merges, scale):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges.split():
        book.active.merge_cells(cells)
    book.save(tmp_path / "sites.xlsx")
    sites = ho.Network(**PLAIN | {"sites": tmp_path / "sites.xlsx"}).sites
    expected = [("a", (10 * scale, 20 * scale), 500), ("b", (30 * scale, 40 * scale), 500)]
    assert [(site.name, site.position, site.opening_cost) for site in sites] == expected
