"""`hirs-opt figures`. Expected values come from the brute force in `oracle`, or Theorem 2."""

import math
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt import api, closed_form
from hirs_opt.drawing import style
from hirs_opt.study.figures import RECIPES, write_figures
from tests import oracle


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Every study's table, and each figure as it is laid out. Rendering would triple the time."""
    folder, figures = tmp_path_factory.mktemp("figures"), {}

    def lay_out(figure, path, **_):
        if figures.setdefault(path.stem, figure) is figure and path.suffix == ".png":
            figure.draw_without_rendering()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(style, "save_figure", lay_out)
        names = write_figures(ho.Scenario(), folder, (), overwrite=False)
    assert names == list(figures)
    return {name: ho.load_sweep(folder / f"{name}.csv") for name in RECIPES}, figures


def scenario_of(table, row):
    keys = {key: row[key] for key in table.attrs["over"]}
    if "amplification_power" in keys:
        keys["amplification_power"] = f"{row['amplification_power_dbm']} dBm"
    return ho.Scenario(**table.attrs["scenario"] | keys)


@pytest.mark.parametrize("name", ["budget_los", "budget_rician", "rician", "power", "cost_ratio"])
def test_curves_and_baselines_agree_with_brute_force(made, name):
    table = made[0][name]
    marked = table.dropna(subset="solver_capacity")
    assert len(marked) == 7
    for row in marked.to_dict("records")[:5:2]:
        s = scenario_of(table, row)
        best = oracle.best(s)
        assert (row["capacity"], row["solver_capacity"]) == pytest.approx((best, best), abs=1e-6)
        assert row["p4_capacity"] == pytest.approx(oracle.best(s, "p4"), abs=1e-9)
        fed = s.amplification_power // oracle.incident(s)
        a = np.minimum([s.budget // s.active_cost, 0, s.budget / 2 // s.active_cost], fed)
        expected = oracle.best_capacities(s, a, [0, s.budget // 1, s.budget // 2])
        found = [row[f"{kind}_capacity"] for kind in ("all_active", "all_passive", "equal_budget")]
        assert found == pytest.approx(expected, abs=1e-9)


def test_the_share_curves_agree_with_brute_force_and_peak_at_the_ring(made):
    table = made[0]["share"]
    for _, rows in table.groupby("rician"):
        s = scenario_of(table, rows.iloc[0])
        expected = oracle.best_capacities(s, *oracle.frontier(s))
        assert rows["capacity"].to_numpy() == pytest.approx(expected, abs=1e-9)
        assert rows["solver_capacity"].idxmax() == rows["capacity"].idxmax()


def test_lemma_1_is_exact_only_where_nothing_fades(made):
    table = made[0]["accuracy"]
    error = (table["capacity"] - table["simulated_capacity"]).abs()
    assert error[table["rician"] == math.inf].max() < 1e-9
    assert (error > table["half_width"])[(table["rician"] == 1) & (table["n_active"] < 30)].all()
    assert table["half_width"].max() <= 0.005


def test_the_map_follows_theorem_2_away_from_its_borders(made):
    table = made[0]["architecture"].query("budget > 200 and amplification_power_dbm < 19")
    last_active = table["threshold_active_hybrid"].fillna(table["threshold_active_passive"])
    first_passive = table["threshold_hybrid_passive"].fillna(table["threshold_active_passive"])
    budget, kinds = table["budget"], (table["n_active"] > 0) + 2 * (table["n_passive"] >= 5)
    assert set(kinds[budget < 0.95 * last_active]) == {1}
    assert set(kinds[budget.between(1.05 * last_active, 0.95 * first_passive)]) == {3}
    assert set(kinds[budget > 1.05 * first_passive]) == {2}


def test_nothing_is_clipped_and_no_legend_covers_a_curve(made):
    assert len(made[1]) == 13
    for name, figure in made[1].items():
        (legend,) = figure.legends
        for ax in figure.axes:
            assert not legend.get_window_extent().overlaps(ax.get_window_extent()), name
            for part in (legend, figure.axes[-1].xaxis.label, ax.yaxis.label, ax.title):
                corners = part.get_window_extent().corners()
                assert all(figure.bbox.contains(*at) for at in corners), name


def test_each_figure_names_its_rician_factor_and_its_place_in_the_paper(made):
    titles = {name: figure.axes[0].get_title() for name, figure in made[1].items()}
    assert all("$K$" in title for title in titles.values()) and len(set(titles.values())) == 13
    assert titles["budget_rician_allocation"] == "The paper's Fig. 6(b): $K$ = 10 dB"
    assert titles["share"] == "The paper's Fig. 4: $K$ = 0 (Rayleigh), 15 dB, ∞"
    assert titles["architecture"] == "Not in the paper: $K$ = ∞ (line of sight)"


def test_the_gain_panel_peaks_where_theorem_2_has_the_pure_surfaces_cross(made):
    budgets, gains = made[1]["budget_los_capacity"].axes[1].lines[0].get_data()
    s = ho.Scenario(rician="los")
    assert budgets[gains.argmax()] == pytest.approx(
        closed_form.threshold_active_passive(s), rel=0.03
    )
    s = s.replace(budget=budgets[gains.argmax()])
    pure = max(closed_form.capacity_active(s), closed_form.capacity_passive(s))
    assert gains.max() == pytest.approx(closed_form.capacity_hybrid(s) - pure, abs=1e-5)
    assert gains.min() > -1e-12


def test_a_setting_that_a_figure_overrides_says_so(cli, monkeypatch):
    monkeypatch.setattr(style, "save_figure", lambda *_, **__: None)
    keys = ("budget=500", "rician=10dB", "amplification_power=15dBm", "user_distance=9")
    text = cli("figures", "-o", "a", "--only", "share", *(f"--set={key}" for key in keys)).stdout
    assert [line for line in text.splitlines() if line.startswith("Warning")] == [
        "Warning: Your budget is overridden: it is fixed at 3000 in share.",
        "Warning: Your rician is overridden: it is varied in share.",
    ]


def test_the_command_writes_each_format_and_overwrites_nothing(cli):
    size = mpl.rcParams["font.size"]
    command = ("figures", "-o", "new/folder", "--only", "share", "--set", "user_distance=9")
    assert cli(*command, "--json")["figures"] == ["share"]
    written = sorted(path.name for path in Path("new/folder").iterdir())
    assert written == ["share.csv", "share.csv.json", "share.pdf", "share.png"]
    assert ho.load_sweep("new/folder/share.csv").attrs["scenario"]["user_distance"] == 9
    assert "--force" in cli(*command, status=2).stderr
    assert mpl.rcParams["font.size"] == size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o out --only shares", "Did you mean 'share'"),
        ("-o out --set tile_size=4", "tile_size"),
        ("-o out --set rician_bs=4", "rician_bs"),
        ("-o out --set span=80", "Give position"),
        ("-o file", "Cannot make the folder"),
    ],
)
def test_bad_input_exits_2(cli, arguments, message):
    Path("file").touch()
    assert message in cli("figures", *arguments.split(), status=2).stderr


def test_a_solver_off_the_curve_stops_the_command(cli, monkeypatch):
    solve = api.solve
    monkeypatch.setattr(api, "solve", lambda s, **_: replace(solve(s), capacity=1.0))
    assert "MINLP gives 1.0" in cli("figures", "-o", "out", "--only", "share", status=1).stderr
    assert not list(Path("out").iterdir())
