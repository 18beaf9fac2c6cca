"""One link beyond the paper: placement, outage, and P3 by water-filling."""

from functools import partial

import numpy as np

import hirs_opt as ho
from benchmarks.harness import Case

STREET = {"span": 200, "frequency": "28 GHz", "bandwidth": "100 MHz", "noise_figure": "7 dB"}
STREET |= {"tx_power": "30 dBm", "bs_path_loss": "umi-los", "user_path_loss": "umi-nlos"}
# A passive surface as high as half the span: capacity is then flat to fourth order at the middle.
FLAT = {"span": 12, "bs_height": 0, "user_height": 0, "amplification_power": "0 W"}


def place(keys, method="enumeration"):
    return ho.solve(ho.Scenario(**keys), method=method)


def p3(size, method):
    bs_scale, user_scale = np.random.default_rng(0).lognormal(0, 0.5, (2, size))
    s = ho.Scenario(budget=6 * size, amplification_power="15 dBm")
    options = {"n_active": size, "n_passive": size, "bs_scale": bs_scale, "user_scale": user_scale}
    r = ho.solve(s, "p3", method, **options)
    return r.status, r.capacity


def both_p3():
    return p3(10, "water-filling"), p3(10, "socp")


def outage(share):
    return ho.solve(ho.Scenario(rician="-10 dB"), "p1", outage=share)


CASES = [
    *(
        Case(
            f"Placement, {name}",
            partial(place, keys),
            check=lambda r, _: r.status == "optimal",
            max_seconds=0.5,
        )
        for name, keys in (
            ("28 GHz urban micro", STREET),
            ("budget 1e6", {"span": 80, "budget": 1e6}),
            ("the flattest peak", FLAT),
        )
    ),
    Case(
        "P3 by water-filling, 100,000 unequal elements, against the SOCP",
        partial(p3, 100_000, "water-filling"),
        partial(p3, 100_000, "socp"),
        check=lambda ours, theirs: ours[0] == "optimal" and abs(ours[1] - theirs[1]) <= 1e-6,
        speed_up=50,
        warm_up=both_p3,
    ),
    Case(
        "P3 by water-filling, 1,000,000 unequal elements",
        partial(p3, 1_000_000, "water-filling"),
        check=lambda ours, _: ours[0] == "optimal",
        max_megabytes=500,
        repeats=1,
    ),
    Case(
        "P1 for 1 % outage, imports included",
        partial(outage, 0.01),
        check=lambda r, _: r.p2_loss >= -r.p2_loss_half_width,
        max_megabytes=500,
        repeats=1,
    ),
]
