"""Overwriting changes a file's contents and nothing else; figures show any script they can."""

import os
import stat
import warnings

import pytest

from hirs_opt import InputError, Scenario
from hirs_opt.drawing import fonts, style
from hirs_opt.io import files

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and pipes")


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444, 0o755])
def test_overwriting_keeps_a_link_and_the_mode(tmp_path, mode):
    (tmp_path / "store").mkdir()
    real, link = tmp_path / "store" / "v1", tmp_path / "out.txt"
    link.symlink_to("store/v1")
    files.write_text(link, "old", overwrite=False)
    real.chmod(mode)
    with files.atomic(link, overwrite=True) as scratch:
        assert (scratch.suffix, stat.S_IMODE(scratch.stat().st_mode)) == (".txt", 0o600)
        scratch.write_text("new")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", mode)
    assert list(real.parent.iterdir()) == [real]


@posix
def test_a_loop_of_links_and_a_pipe_are_refused_and_kept(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    os.mkfifo(tmp_path / "pipe")
    for name in ("loop", "pipe"):
        with pytest.raises(InputError, match=name):
            files.write_text(tmp_path / name, "", overwrite=True)
    assert (tmp_path / "loop").is_symlink() and (tmp_path / "pipe").is_fifo()


def drawn(path, names):
    ax = style.new_axes(2, 1)
    texts = [ax.text(0, 0, style.literal(name)) for name in names]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        style.save_figure(ax.figure, path, overwrite=False, dpi=30)
    return texts, [str(warning.message) for warning in caught]


def test_a_name_takes_another_font_that_has_its_script(tmp_path):
    assert fonts.lacking("の", ["DejaVu Sans"])  # STIX, which Matplotlib ships, has this one.
    (text,), caught = drawn(tmp_path / "a.png", ["の"])
    assert not caught and not fonts.lacking("の", text.get_fontfamily())


def test_names_that_no_font_has_get_one_warning(tmp_path, monkeypatch):
    shipped = [font for font in fonts.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(fonts.fontManager, "ttflist", shipped)
    monkeypatch.setattr(fonts, "_add_new_fonts", lambda: None)
    _, (warning,) = drawn(tmp_path / "a.pdf", ["roof", "屋根", "दिल्ली"])
    assert "No installed font" in warning and "屋根" in warning


@pytest.mark.parametrize("text", ["", "# budget = 5\nformat = 2\n"])
def test_an_empty_scenario_file_says_that_the_defaults_are_solved(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    with pytest.warns(UserWarning, match="s.toml sets no key, so the defaults are solved"):
        assert Scenario.load(tmp_path / "s.toml") == Scenario()
