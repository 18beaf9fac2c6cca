"""The manual runs, and says what the code has."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

import hirs_opt as ho
from hirs_opt.cli import app
from hirs_opt.core.scenario import KEYS

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("formulations/*.md")),
]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, clone):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert namespace["ho"] is ho


def commands(page):
    """The arguments of each `hirs-opt` in a page's shell blocks, with the long work left out."""
    for line in re.findall(r"hirs-opt (.*)", "".join(blocks(page, "(?:sh|console)"))):
        line = line.replace("--search 2000", "--search 1 --claim lemma3")
        compares = line.startswith(("plan ", "chain ")) and page.name != "chains.md"
        yield shlex.split(line, comments=True) + ["--no-baselines"] * compares


def untimed(text):
    """A report's words, without the seconds and the last digits of a proof."""
    varying = r" \d+\.\d{3}$|^bound .*"
    return [re.sub(varying, "", line).split() for line in text.splitlines()]


@pytest.mark.parametrize("page", [p for p in PAGES if any(commands(p))], ids=lambda p: p.name)
def test_commands_run_and_the_first_prints_what_the_page_shows(page, clone, cli):
    printed = [cli(*arguments).stdout for arguments in commands(page)]
    assert all(printed)
    for shown in blocks(page, "text"):
        assert untimed(shown) == untimed(printed[0])
    if page.name == "paper.md":
        holding, _search, *counterexamples = printed
        assert "\nFails" not in holding
        assert counterexamples and all("\nFails" in text for text in counterexamples)


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        other = page.parent / (target or page.name)
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(other), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


COUNTS = {"n_active": 4, "n_passive": 4}
EXTENDED = {"tile_size": 2, "max_static_power": "1 W", "amplifier_group_size": 2}


@pytest.mark.parametrize(
    ("page", "keys", "options"),
    [
        ("p1", {}, {"problem": "p1", "draws": 2}),
        ("p2", {}, {"target_capacity": 1}),
        ("p2", {}, {"problem": "p4"}),
        ("milp", {}, {"method": "milp", "target_capacity": 1}),
        ("p3", {}, {"problem": "p3", **COUNTS}),
        ("p5", {}, {"problem": "p5"}),
        ("phases", {}, {"problem": "phases", **COUNTS}),
        ("extensions", {**EXTENDED, "shared_power": "1 W", "max_element_power": "1 W"}, {}),
        ("extensions", EXTENDED, {"problem": "p3", **COUNTS}),
    ],
)
def test_each_constraint_is_on_its_page(page, keys, options):
    s = ho.Scenario(budget=50, max_elements=40)
    names = set(ho.build(s.replace(**keys), **options).constraints)
    if keys:
        names -= set(ho.build(s, **options).constraints)
    assert names
    assert [n for n in names if f"`{n}`" not in text_of(f"formulations/{page}.md")] == []


def test_each_key_name_and_flag_is_documented():
    assert [key for key in KEYS if f"`{key}`" not in text_of("docs/scenario.md")] == []
    assert [name for name in ho.__all__ if f"`{name}`" not in text_of("docs/python.md")] == []
    manual = "".join(map(text_of, PAGES))
    commands = typer.main.get_command(app).commands.values()
    flags = [p.opts for command in commands for p in command.params if p.opts[0].startswith("-")]
    assert [spellings for spellings in flags if not any(s in manual for s in spellings)] == []
