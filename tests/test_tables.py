"""Expected values are the cells as each test typed them."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hirs_opt import InputError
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
