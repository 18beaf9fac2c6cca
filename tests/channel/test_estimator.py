"""The running means against SciPy's and NumPy's all-at-once statistics."""

import numpy as np
import pytest
from scipy import stats

from hirs_opt.channel.estimator import Means, share_half_width, student_quantile


@pytest.mark.parametrize("freedom", [1, 2, 6, 7, 30, 10**6])
def test_student_quantile(freedom):
    assert student_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), abs=1e-4)


def test_batches_merge_without_losing_a_tiny_spread():
    values = 1e6 + 1e-3 * np.random.default_rng(0).standard_normal((1, 500))
    means = Means(1)
    for batch in np.split(values, [1, 40, 41], axis=1):
        means.add(batch)
    mean, half_width = means.intervals()
    interval = stats.ttest_1samp(values[0], 0).confidence_interval()
    assert mean[0] == pytest.approx(values.mean(), rel=1e-14)
    assert half_width[0] == pytest.approx((interval.high - interval.low) / 2, rel=1e-5)


def test_a_control_gives_the_intercept_of_the_regression():
    control, noise = np.random.default_rng(0).standard_normal((2, 5000))
    values = 3 + 10 * control + 0.1 * noise
    means = Means(1)
    means.add(np.array([values, control, 0 * control]))
    mean, half_width = means.intervals()
    line = stats.linregress(control, values)
    assert mean[0] == pytest.approx(line.intercept)
    assert half_width[0] == pytest.approx(1.96 * line.intercept_stderr, rel=1e-3)


@pytest.mark.parametrize("events", [0, 3, 50, 100])
def test_a_share_holds_wilsons_interval(events):
    share, wilson = events / 100, stats.binomtest(events, 100).proportion_ci(method="wilson")
    assert share_half_width(share, 100) == pytest.approx(
        max(wilson.high - share, share - wilson.low)
    )
