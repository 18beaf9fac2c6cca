"""The search over boxes of designs, against every design of a site. Its bounds prove all plans."""

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.search import pricing, selection
from hirs_opt.plans.search.boxes import DesignBoxes
from hirs_opt.plans.search.effort import Effort
from tests import oracle
from tests.plans import brute_force


class Site:
    """One seeded site with four users, and the capacity of each at every design and 60 powers."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        features = rng.choice(["direct", "rician", "tiles", "supply_cost", "element_power"], 2)
        keys = brute_force.featured_keys(seed, features) | {"budget": 70, "blocked": []}
        keys["amplification_power"] = f"{rng.uniform(-16, -2):.1f} dBm"
        keys["max_users"], keys["objective"] = int(rng.integers(2, 4)), "sum"
        self.s, site = Surfaces(ho.Network(**keys)), keys["sites"][0]
        users = [keys["users"][j] for j in self.s.users_of(self.s.rows[0])]
        scenarios = [brute_force.scenario(keys, site, user) for user in users]
        a, p, self.cost = brute_force.designs(site, scenarios[0])
        least = a * scenarios[0].alpha_min ** 2 * oracle.incident(scenarios[0])
        self.watts = np.linspace(least, np.maximum(scenarios[0].amplification_power, least), 60)
        slots = [brute_force.Slot(s, a, p) for s in scenarios]
        self.capacity = np.array([slot.capacity(slice(None), self.watts) for slot in slots])
        self.money = rng.choice([-0.02, 0, 0.05, 0.3])
        self.watt = rng.choice([0, 0.5, 3, 10]) / scenarios[0].amplification_power
        prices = np.array([[self.money], [self.watt * self.s.incident[0]]])
        self.tasks = pricing.Tasks(np.array([0]), self.s.rows[:1], *prices)
        self.start, self.most = DesignBoxes.whole(self.s, np.array([0])), keys["max_users"]

    def best(self, gains):
        earned = np.sort(np.maximum(gains, 0), axis=0)[-self.most :].sum(axis=0)
        profit = earned - self.money * self.cost - self.watt * self.watts
        return profit[np.isfinite(self.capacity[0])].max()


@pytest.mark.parametrize("seed", range(16))
def test_no_design_earns_more_than_the_bound(seed):
    site = Site(seed)
    s, tasks, rng = site.s, site.tasks, site.rng
    top = site.capacity.max(axis=(1, 2))
    weight, user_duals, level = rng.uniform(0.5, 2, 3), rng.uniform(2, 12, 3), 0.8 * np.median(top)
    offset = -weight * top * rng.uniform(0, 0.9, 3)
    by_sum = site.best(weight[:, None, None] * site.capacity + offset[:, None, None])
    at_level = site.best(user_duals[:, None, None] * (site.capacity >= level))
    for tolerance in (1e-7, 0.05, 1):  # A loose one stops at wide boxes, where bounds are subtle.
        stop = {"effort": Effort.until(), "tolerance": tolerance}
        for expected, found in (
            (
                by_sum,
                pricing.best_for_sum(s, tasks, weight[None], offset[None], site.start, **stop),
            ),
            (
                at_level,
                pricing.best_at_level(s, tasks, level, user_duals[None], site.start, **stop),
            ),
        ):
            assert expected - 1e-9 <= found.bound[0] <= found.score[0] + tolerance + 1e-9
            # Between two of the 60 powers, the true best saves at most this on watts.
            assert found.score[0] <= expected + site.watt * np.ptp(site.watts[:2, 0]) + 1e-9


def test_running_sums_keep_the_largest_gains():
    rng = np.random.default_rng(0)
    gains, limit = rng.integers(0, 9, (30, 8)).astype(float), rng.choice([1, 3, np.inf], 30)
    expected = [
        [sum(sorted(row[: k + 1])[::-1][: int(min(most, 8))]) for k in range(8)]
        for row, most in zip(gains, limit, strict=True)
    ]
    assert selection.running_top_sum(gains, limit).tolist() == expected
