"""Summaries as text and HTML, on consoles of every encoding."""

import io
import json
import pickle
import sys
from xml.etree import ElementTree

import pytest

from hirs_opt.io.text import Summarised, Summary, Table
from hirs_opt.legible import Message

HOSTILE = "<script>$x$ & \x1b[31m"


class Shown(Summarised):
    def _summary(self):
        rows = [("Σα² ≤ 1", 0.123456789), ("屋根", None), (HOSTILE, 12)]
        table = Table(("name", "α"), rows, caption=HOSTILE, left=1)
        return Summary(HOSTILE, [table, Table(("empty",), [])], ["σ ≥ 0"], [Message("ρ → ∞")])


def printed(monkeypatch, encoding, value):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding, errors="strict", newline="")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        print(value, end="", flush=True)
    return stream.buffer.getvalue().decode(encoding)


def test_text_keeps_symbols_and_aligns_wide_characters(monkeypatch):
    assert printed(monkeypatch, "utf-8", Shown()).split("\n")[2:] == [
        "name                           α",
        "Σα² ≤ 1                 0.123457",
        "屋根                           -",
        "<script>$x$ & \\x1b[31m        12",
        "σ ≥ 0",
        "Warning: ρ → ∞",
    ]


@pytest.mark.parametrize(("encoding", "square"), [("cp1252", "²"), ("ascii", "^2")])
def test_a_legacy_console_gets_symbols_spelt_out_and_still_aligned(monkeypatch, encoding, square):
    lines = printed(monkeypatch, encoding, Shown()).split("\n")
    assert lines[3].startswith(f"sum alpha{square} <= 1")
    assert lines[4].startswith("\\u5c4b\\u6839")
    assert len({len(line) for line in lines[2:6]}) == 1
    assert lines[6:] == ["sigma >= 0", "Warning: rho -> inf"]


def test_html_holds_users_text_as_text():
    page = ElementTree.fromstring(Shown()._repr_html_())
    tags = {e.tag for e in page.iter()}
    assert tags == {"div", "strong", "table", "caption", "tr", "th", "td", "p"}
    assert [e.text for e in page.iter()].count("<script>$x$ & \\x1b[31m") == 3
    assert "mathjax_ignore" in page.get("class")


def test_a_long_table_counts_the_rows_left_out():
    table = Table((), [(n,) for n in range(100)], limit=2)
    assert table.text() == "0\n1\n… and 98 more"
    assert table.html().count("<tr>") == 2


def test_a_message_prints_anywhere_and_is_stored_whole(monkeypatch):
    message = pickle.loads(pickle.dumps(Message("α at Kraków")))
    assert printed(monkeypatch, "ascii", message) == "alpha at Krakow"
    assert printed(monkeypatch, "cp1252", (message,)) == "('alpha at Kraków',)"
    assert json.loads(json.dumps(message)) == message == "α at Kraków"
