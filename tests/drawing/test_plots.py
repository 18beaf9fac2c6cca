"""Plots. What is drawn is read back from the axes and compared with the table."""

import matplotlib as mpl
import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt import plots
from hirs_opt.drawing import style

BASE = ho.Scenario()


def drawn(plot, over, *args, base=BASE, **options):
    table = ho.sweep(base, over)
    ax = style.new_axes()
    assert plot(table, *args, ax=ax, **options) is ax
    return table, ax


def test_each_value_of_the_other_key_gets_its_own_curve():
    table, ax = drawn(plots.plot_sweep, {"budget": "log:10:1e4:4", "rician": "0dB,los"})
    assert [line.get_label() for line in ax.lines] == ["0", "∞"]
    assert ax.get_legend().get_title().get_text() == "Rician factor (dB)"
    assert ax.lines[1].get_xydata().tolist() == table[["budget", "capacity"]][1::2].values.tolist()
    assert ax.lines[0].get_marker() != ax.lines[1].get_marker()
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "Capacity (bit/s/Hz)")


@pytest.mark.parametrize(
    ("values", "label", "places"),
    [
        ("lin:0dBm:20dBm:3", "Transmit power (dBm)", [0, 10, 20]),
        ("lin:1W:3W:3", "Transmit power (W)", [1, 2, 3]),
    ],
)
def test_the_axis_is_in_the_unit_that_spaces_the_points_evenly(values, label, places):
    _, ax = drawn(plots.plot_sweep, {"tx_power": values})
    assert (ax.get_xlabel(), ax.lines[0].get_xdata().tolist()) == (label, places)


def test_line_of_sight_is_not_dropped_from_an_axis():
    _, ax = drawn(plots.plot_sweep, {"rician": "0dB,10dB,los"})
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["0", "10", "∞"]
    assert np.isfinite(ax.lines[0].get_xydata()).all()


def test_an_infeasible_point_is_a_gap_in_the_cost():
    _, ax = drawn(plots.plot_sweep, {"target_capacity": [5, 10, 40]})
    assert ax.get_ylabel() == "Cost"
    assert np.isnan(ax.lines[0].get_ydata()).tolist() == [False, False, True]
    assert [note.get_text() for note in ax.texts] == ["Not drawn, of 3 points: 1 infeasible"]


def test_many_curves_become_a_heat_map():
    table, ax = drawn(
        plots.plot_sweep, {"budget": "lin:1:9:9", "user_distance": "lin:1:8:8"}, "snr"
    )
    assert np.array_equal(ax.collections[0].get_array(), table["snr"].values.reshape(9, 8).T)


def test_the_names_of_cases_stay_text(tmp_path):
    _, ax = drawn(plots.plot_sweep, [{"name": r"$\oops$", "budget": 1}, {"name": "b", "budget": 2}])
    style.save_figure(ax.figure, tmp_path / "a.png", overwrite=False)  # A formula would not parse.
    assert ax.get_xticklabels()[0].get_text() == r"\$\oops\$"


def test_allocation_draws_both_counts():
    _, ax = drawn(plots.plot_allocation, {"budget": [30000, 3000]})
    # The reference designs of P2 at these budgets, from a brute-force search.
    assert [line.get_ydata().tolist() for line in ax.lines] == [[600, 3596], [0, 12020]]


def test_the_map_shows_each_architecture():
    over = {"budget": [0, 503, 30000, 100000], "user_distance": [20, 20.01]}
    _, ax = drawn(plots.plot_architecture, over, base=BASE.replace(rician="los"))
    # Theorem 2: W_A-H = 17980 and W_H-P = 47560. A budget of 0 buys no surface at all.
    assert ax.collections[0].get_array()[0].tolist() == [None, 0, 1, 2]


@pytest.mark.parametrize(
    ("plot", "over", "options", "message"),
    [
        (plots.plot_sweep, {"budget": [1]}, {"y": "capasity"}, "Did you mean 'capacity'"),
        (plots.plot_sweep, {"budget": [1]}, {"x": "rician"}, "Unknown column"),
        (plots.plot_allocation, {"budget": [1, 2], "rician": [1, 2]}, {}, "one key"),
        (plots.plot_architecture, {"budget": [1, 2]}, {}, "two keys"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_refused(plot, over, options, message):
    with pytest.raises(ho.InputError, match=message):
        drawn(plot, over, **options)


def test_saving_writes_both_formats_and_leaves_the_settings_alone(tmp_path):
    before = mpl.rcParams["pdf.fonttype"]
    figure = style.new_axes(1, 1).figure
    for name, start in (("a.png", b"\x89PNG"), ("a.pdf", b"%PDF")):
        style.save_figure(figure, tmp_path / name, overwrite=False)
        assert (tmp_path / name).read_bytes().startswith(start)
    for name, message in (("a.png", "exists"), ("a.gif", ".png or .pdf")):
        with pytest.raises(ho.InputError, match=message):
            style.save_figure(figure, tmp_path / name, overwrite=False)
    assert mpl.rcParams["pdf.fonttype"] == before


def test_one_result_against_another_is_one_curve_with_a_gap_where_there_is_no_design():
    table, ax = drawn(
        plots.plot_sweep, {"target_capacity": [40, *range(12, 2, -1)]}, "capacity", x="cost"
    )
    (line,) = ax.lines
    expected = table.sort_values("target_capacity")[["cost", "capacity"]].to_numpy()
    assert np.array_equal(line.get_xydata(), expected, equal_nan=True)
    assert (ax.get_xlabel(), ax.get_legend(), line.get_linestyle()) == ("Cost", None, "-")


def test_a_curve_of_results_follows_the_key_and_other_keys_part_the_curves():
    over = {"rician": "10dB,los", "budget": [100000, 3000, 30000]}
    _, ax = drawn(plots.plot_sweep, over, "n_passive", x="n_active")
    # The reference designs of P2 under line of sight, from a brute-force search.
    assert ax.lines[1].get_xydata().tolist() == [[600, 0], [3596, 12020], [0, 100000]]
    assert len(ax.lines) == 2


def test_an_unproven_objective_is_shaded_up_to_its_bound():
    table, ax = drawn(plots.plot_sweep, {"budget": [500, 3000]})
    assert not ax.collections
    table.loc[1, ["status", "bound"]] = "time_limit", 19.0
    (band,) = plots.plot_sweep(table, ax=style.new_axes()).collections
    assert band.get_paths()[0].vertices[:, 1].max() == 19


@pytest.mark.parametrize(
    ("limits", "label", "places"),
    [
        ("0dBm,-20 dBm,-19dBm", "limit (dBm)", [-20, -19, 0]),
        ("0dBm,2mW,off", "limit", [0, 1, 2]),
        ("0dBm,2mW,3mW", "limit", [0, 1, 2]),
    ],
)
def test_a_parameter_in_one_unit_lies_on_a_scale(limits, label, places):
    table = ho.sweep(BASE, {"budget": [1, 2, 3]}).assign(limit=limits.split(","))
    table.attrs |= {"over": ["limit"], "parameters": ["limit"]}
    ax = plots.plot_sweep(table, ax=style.new_axes())
    assert (ax.get_xlabel(), ax.lines[0].get_xdata().tolist()) == (label, places)
    assert table.attrs["parameters"] == ["limit"] and not ax.texts


def test_a_short_logarithmic_axis_has_plain_numbers():
    _, ax = drawn(plots.plot_sweep, {"active_cost": "log:2:30:12"})
    low, high = ax.get_xlim()
    ticks = ax.get_xticklabels(which="both")
    shown = [t.get_text() for t in ticks if t.get_text() and low <= t.get_position()[0] <= high]
    assert shown == ["2", "5", "10", "20"]
