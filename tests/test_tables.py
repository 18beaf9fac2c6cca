"""Expected values are the cells as each test typed them."""

import csv
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hirs_opt import InputError
from hirs_opt.io import sheets
from hirs_opt.io.tables import read_table, write_table
from hirs_opt.io.units import Power

COLUMNS = ("name", "x", "opening_cost")
CLEAN = "name,x,opening_cost\ncafé,1.5,200\n007,-20.25,\n"
CELLS = [{"name": "café", "x": "1.5", "opening_cost": "200"}, {"name": "007", "x": "-20.25"}]


@pytest.fixture
def read(tmp_path):
    def run(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, COLUMNS)

    return run


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "name,Notes,x,opening_cost\ncafé,new,1.5,200\n007,,-20.25\n,see map\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Sites by name, 2024\nname\n\n" + CLEAN,
        'NAME,X,Opening Cost\n"café" ,"1,5",200\n007,"-20,25"\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    assert [row.cells for row in read(content)] == CELLS


def test_rows_carry_their_first_line(read):
    assert [row.line for row in read('Title\n\nname,x\n"a\nb",1\n\nc,2\n')] == [4, 7]


@pytest.mark.parametrize(
    ("content", "cells"),
    [
        ("name;x\n1,5;1,500\n", {"name": "1,5", "x": "1.500"}),
        ("name;x\na;1.500\nb;0.5\n", {"name": "a", "x": "1.500"}),
        ("name;x\na;-7,5 dBm\n", {"name": "a", "x": "-7.5 dBm"}),
        ("x\n2,5\n", {"x": "2.5"}),
    ],
)
def test_decimal_marks_follow_the_rest_of_the_table(read, content, cells):
    assert read(content)[0].cells == cells


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;x\na;1.500\n", "line 2: x: '1.500' is ambiguous"),
        ("name;x\na;0.5\nb;1,500\n", "line 3: x: '1,500' is ambiguous"),
        ('name,x\na,"1,500"\n', "line 2: x: '1,500' is ambiguous"),
        ("x\n1,500\n", "ambiguous"),
        ("name,x\na,1,5\n", "line 2: '5' is in column 3"),
        ("name,x,X\na,1,2\n", "line 1: the column 'x' appears twice"),
        ("name,x,opening_cots\na,1,2\n", "Did you mean 'opening_cost'"),
        ('name,x\n"a,1\nb,2\n', "line 2 cannot be read"),
        ("a,1,2\nname,x,opening_cost\nb,1,2\n", "line 1 has data above the header"),
        ("name,x\na,1\nTotal,1\n", "line 3: 'Total' looks like a row of totals"),
        ("a,1,2\n", "no header row"),
        ("", "no header row"),
        ("name,x\n,\n", "no rows"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_a_bad_table_names_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


def test_written_text_stays_text_and_never_starts_a_formula(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "'=a", "'a", "[red]", "$x$", "007", "NA", 'a "b", c']
    path = tmp_path / "out.csv"
    write_table(path, ["name", "x"], [(name, -0.1) for name in names])
    assert [row.cells["name"] for row in read_table(path, COLUMNS)] == names
    with path.open(newline="") as file:
        written = list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))[1:]
    assert written[-3:-1] == [["007", -0.1], ["NA", -0.1]]
    assert not any(name.startswith(tuple("=+-@")) for name, _ in written)


def test_numbers_are_written_exactly_and_files_are_not_overwritten(tmp_path):
    path = tmp_path / "out.csv"
    write_table(path, "abcde", [(np.float64(0.1) + 0.2, np.int64(3), None, np.nan, Power("5 dBm"))])
    with pytest.raises(InputError, match="exists"):
        write_table(path, "a", [])
    assert path.read_text().splitlines()[1] == '0.30000000000000004,3,,,"5 dBm"'


PIECES = st.sampled_from([*COLUMNS, *",;\t|\"'\n =", "1,500", "1.5", "sep=", "\ufeff"])


@given(content=st.lists(PIECES | st.text(max_size=3)).map("".join) | st.binary())
def test_any_content_gives_known_columns_or_an_input_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    try:
        rows = read_table(path, COLUMNS)
    except InputError as error:
        assert "any.csv" in str(error)
    else:
        assert all(row.cells and set(row.cells) <= set(COLUMNS) for row in rows)


PLACES = ("name", "x", "y", "z", "latitude", "longitude", "opening_cost", "tx_power", "weight")


@pytest.fixture
def places(tmp_path):
    def run(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, PLACES, **options)

    return run


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *((name, {"name": "5"}) for name in ("Site name", "ID", "stop_id", "Name (English)")),
        ("Easting (m)", {"x": "5 m"}),
        ("NORTHING [KM]", {"y": "5 km"}),
        ("Easting （m）", {"x": "5 m"}),
        ("x_m", {"x": "5 m"}),
        ('"Height\n(feet)"', {"z": "5 ft"}),
        ("Height in metres", {"z": "5 m"}),
        ("Height (m ASL)", {"z": "5 m ASL"}),  # No reader of lengths takes it.
        ("Lat (°N)", {"latitude": "5 deg"}),
        ("Lng (WGS84)", {"longitude": "5"}),
        ("OpeningCost (€)", {"opening_cost": "5"}),
        ("Opening cost (k€)", {"opening_cost": "5 k€"}),
        ("TX POWER (DBM)", {"tx_power": "5 dBm"}),
        ("Transmit power / mW", {"tx_power": "5 mW"}),
        ("tx_power (MW)", {"tx_power": "5 MW"}),
    ],
)
def test_a_heading_gives_its_key_and_unit(places, heading, cells):
    rows = places(f"{heading},weight\n5,1\n")
    assert (rows[0].cells, rows.warnings) == (cells | {"weight": "1"}, ())


def test_a_cells_own_unit_stands_and_units_may_have_their_own_row(places):
    rows = places("name;x;z\n;(km);ft\na;1,5;2 m\n")
    assert [row.cells for row in rows] == [{"name": "a", "x": "1.5 km", "z": "2 m"}]


@pytest.mark.parametrize(
    ("heading", "key"),
    [
        ("Lattitude", "latitude"),
        ("Hieght (m)", "z"),
        ("Elevation (m)", "z"),
        ("Cost", "opening_cost"),
        ("Open cost", "opening_cost"),
        ("Power TX", "tx_power"),
        ("User weight", "weight"),
        ("nmae", "name"),
        ("P_B", "tx_power"),
    ],
)
def test_a_near_miss_is_refused_with_the_key_meant(places, heading, key):
    with pytest.raises(InputError, match=f"line 1: Unknown column .*Did you mean '{key}'"):
        places(f"x,y,{heading}\n1,2,3\n", symbols={"P_B": "tx_power"})


def test_other_columns_get_one_warning(places):
    others = ["Address", "Owner name", "Date", "Opening hours", "Elevation", "Width", "Type"]
    rows = places(f"x,y,Height,Notes,{','.join(others)}\n1,2,3,a,b,c,d,e,f,g,h\n")
    assert rows[0].cells == {"x": "1", "y": "2", "z": "3"}
    (warning,) = rows.warnings
    assert all(word in warning for word in ["table.csv", *others]) and "Notes" not in warning


@pytest.mark.parametrize(
    ("second", "names"), [("b", ["a", "b"]), ("a", ["1", "2"]), ("", ["1", "2"])]
)
def test_ids_stand_in_for_names_that_repeat_or_are_missing(places, second, names):
    rows = places(f"ID,Stop name,x,y\n1,a,0,0\n2,{second},1,1\n")
    assert [row.cells["name"] for row in rows] == names
    assert "Names come from" in rows.warnings[0]


@pytest.mark.parametrize(
    "footer",
    [
        "Source: site survey,,\n",
        ",,\nSurvey\n",
        "Exported by Ann, May 2024\n",
        "Total,,\n\n* heights are estimates\n",
        "Total,,3\n",
        "Total,1,3\nMean,0.5,1.5\n",
        ",Prepared for the board,\n",
    ],
)
def test_a_footer_is_left_out_with_a_warning(places, footer):
    rows = places(f"Sites\n\nname,x,y\na,0,1\nb,1,2\n{footer}")
    assert [row.cells["name"] for row in rows] == ["a", "b"]
    (warning,) = rows.warnings
    assert "left out as a footer" in warning


@pytest.mark.parametrize("last", ["c", "#3,1,2", "Source: north,1,2", "c,1,", "c,one,two"])
def test_a_last_row_that_may_be_data_stays(places, last):
    rows = places(f"name,x,y\na,0,1\n{last}\n")
    assert (len(rows), rows.warnings) == (2, ())


def test_a_case_that_sets_no_key_stays_with_a_warning(places):
    rows = places("name,x\nnear,10\n,\nSource: site survey,\n", keep_labels=True)
    assert rows[-1].cells == {"name": "Source: site survey"}
    assert "line 4: 'Source: site survey' sets no key" in rows.warnings[0]


@pytest.mark.parametrize(
    ("names", "code", "guess"),
    [
        (["Příčná", "Łąka"], "cp1250", "Windows-1250"),
        (["Šťastná"], "cp1250", "Windows-1250"),
        (["Beşiktaş", "Kadıköy", "Ağaçlı"], "cp1254", "Windows-1254"),
        (["Zürich", "Genève"], "cp850", "CP850"),
        (["crème"], "cp1252", "Windows-1252"),
        (["café", "Zürich"], "cp1252", None),
    ],
)
def test_names_in_a_code_page_come_out_right_and_a_guess_is_named(places, names, code, guess):
    rows = places("\n".join(["name", *names]).encode(code))
    assert [row.cells["name"] for row in rows] == names
    assert [guess in warning for warning in rows.warnings] == [True] * bool(guess)


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("Крыша", "cp1251"),
        ("Дом", "cp1251"),
        ("Ώρα", "cp1253"),
        ("门", "gbk"),
        ("屋根", "shift_jis"),
    ],
)
def test_another_script_never_passes_in_silence(places, name, code):
    try:
        (message,) = places(f"name\n{name}\n".encode(code)).warnings
    except InputError as error:
        message = str(error)
    assert "encoding" in message and "UTF-8" in message


def workbook(path, **tables):
    book = openpyxl.Workbook()
    for title, rows in tables.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_a_workbook_gives_the_sheet_asked_for_as_it_is_displayed(tmp_path):
    path = tmp_path / "book.xlsx"
    sites = [["Survey"], [], [None, "ID", "X (m)", "Height"], [None, 7, 1.234, 30], ["Source: us"]]
    book = workbook(path, Users=[["name", "x"], ["yard", 1]], Sites=sites)
    book["Sites"]["B4"].number_format, book["Sites"]["D4"].number_format = "000", '0" ft"'
    book.save(path)
    (row,) = read_table(path, PLACES, sheet="sites")
    assert row.cells == {"name": "007", "x": "1.234 m", "z": "30 ft"}
    assert row.place == "sheet 'Sites', row 4"
    assert "2 sheets hold tables, and 'Users' is read" in read_table(path, PLACES).warnings[0]


@pytest.mark.parametrize(("cell", "message"), [("=1+1", "no saved value"), ("#REF!", "#REF!")])
def test_a_cell_with_no_value_does_not_take_the_default(tmp_path, cell, message):
    workbook(tmp_path / "book.xlsx", Data=[["name", "x", "Owner"], ["a", 1, cell], ["b", cell]])
    with pytest.raises(InputError, match=f"book.xlsx: sheet 'Data', row 3: x: .*{message}"):
        read_table(tmp_path / "book.xlsx", PLACES)


def test_a_workbook_past_the_limits_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "book.xlsx"
    workbook(path, Data=[["name", "x"], ["a", 1]])
    monkeypatch.setattr(sheets, "MAX_CELLS", 3)
    with pytest.raises(InputError, match="limit of 3 cells"):
        read_table(path, PLACES)
    monkeypatch.setattr(sheets, "_MAX_UNPACKED", 10**6)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    with pytest.raises(InputError, match="unpacked"):
        read_table(path, PLACES)


def points(coordinates, properties, kind="Point", **members):
    feature = {"geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}
    return json.dumps({"type": "FeatureCollection", "features": [feature | {"id": 4}], **members})


def test_geojson_points_take_their_place_from_the_geometry(places):
    rows = places(points([24.9, 60.1, 40], {"Lat": 0, "height": 2, "weight": None}), "a.geojson")
    assert rows[0].cells == {"name": "4", "longitude": 24.9, "latitude": 60.1, "z": 2}
    assert (rows[0].place, rows.crs, rows.warnings) == ("feature 1", None, ())
    crs = {"properties": {"name": "EPSG:3067"}}
    rows = places(points([385000, 6672000, 3], None, crs=crs), "a.json")
    assert (rows[0].cells, rows.crs) == (
        {"name": "4", "x": 385000, "y": 6672000, "z": 3},
        "EPSG:3067",
    )
    assert "third coordinate" in rows.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (points([[0, 0], [1, 1]], {}, "LineString"), "feature 1: its geometry is 'LineString'"),
        (points([1, "2"], {}), "feature 1: .* is not a point"),
        ("[1, 2]", "not GeoJSON"),
        ("name,x", "not valid JSON"),
    ],
)
def test_bad_geojson_names_the_file_and_the_feature(places, content, message):
    with pytest.raises(InputError, match=f"a.geojson.*{message}"):
        places(content, "a.geojson")


def test_a_dataframe_follows_the_same_headings():
    frame = pd.DataFrame({"ID": [1, 2], "X (km)": [0.5, None], "weight": [1, 2]}, index=["p", "q"])
    rows = read_table(frame, PLACES)
    assert rows[0].cells == {"name": "1", "x": "0.5 km", "weight": 1}
    assert (rows[1].cells, rows[1].place) == ({"name": "2", "weight": 2}, "row q")


def test_a_row_of_dashes_and_currencies_and_a_no_break_space_change_nothing(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("name,x,opening_cost\n,-,$\nold\xa0roof,1,2\n", encoding="utf-8")
    (row,) = read_table(path, ("name", "x", "opening_cost"))
    assert row.cells == {"name": "old roof", "x": "1", "opening_cost": "2"}
