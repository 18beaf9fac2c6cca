"""The picture of a plan's coverage, and the map of a plan with an area."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import hirs_opt as ho
from tests.plans.test_coverage import KEYS, planned


@pytest.fixture(scope="module")
def plan():
    return planned(users=[{"name": "door", "position": [40, 30]}], target_capacity=9.3)


def drawn(plan, **keys):
    return ho.plots.plot_coverage(plan, Figure().subplots(1, 2), **keys)


def test_the_panels_show_the_map_on_one_scale_that_breaks_at_the_target(plan):
    ground, axes = plan.capacity_map(spacing=10), drawn(plan)
    for ax, capacity in zip(axes, (ground.before, ground.after), strict=True):
        (image,) = ax.images
        assert image.get_extent() == [0, 60, 0, 40]
        assert image.get_array().filled(0).ravel().tolist() == pytest.approx(capacity, abs=1e-8)
        assert f"{100 * (capacity >= 9.3 - 1e-9).mean():.1f} % covered" in ax.get_title()
        assert image.norm is axes[0].images[0].norm and image.norm.vmax >= ground.after.max()
        under, over = image.to_rgba(np.array([9.299, 9.301]))[:, :3]
        assert np.ptp(under) < 0.01 and np.ptp(over) > 0.2
    assert "9.3 (target)" in [text.get_text() for text in image.colorbar.ax.get_yticklabels()]
    before, after = (set(ax.get_legend_handles_labels()[1]) for ax in axes)
    assert "Existing site" in before and after - before == {"New site"}


def test_a_plan_with_no_area_and_no_target_has_a_picture():
    users = [{"name": "door", "position": [40, 30]}]
    plan = planned(area=None, users=users, objective="sum", target_capacity=None)
    before, after = drawn(plan, spacing=4)
    assert before.get_title().endswith("served")
    assert after.images[0].get_array().count() == (plan.capacity_map(4).after > 0).sum() > 0


def test_what_cannot_be_drawn_is_refused(plan):
    with pytest.raises(ho.InputError, match="Expected a Plan"):
        drawn(plan.network)
    with pytest.raises(ho.InputError, match="takes two"):
        ho.plots.plot_coverage(plan, Figure().subplots())
    with pytest.raises(ho.InputError, match=r"grid: .* 24,000,000 cells"):
        drawn(plan, spacing=0.01)


def test_the_map_has_lines_only_to_listed_users(plan):
    ax = ho.plots.plot_plan(plan, Figure().subplots())
    lines = [c.get_segments() for c in ax.collections if isinstance(c, LineCollection)]
    assert [len(segments) for segments in lines] == [2, 1]


def test_the_command_draws_it_and_lists_no_points(cli, tmp_path):
    ho.Network(**KEYS).save(tmp_path / "net.toml")
    picture = tmp_path / "coverage.pdf"
    run = cli("plan", tmp_path / "net.toml", "--no-baselines", "--coverage-plot", picture)
    tables = run.stdout.partition("Warning")[0]  # A warning names the point at its worst hop.
    assert "% before" in tables and "point" not in tables + run.stderr
    assert picture.read_bytes().startswith(b"%PDF")
