"""The table behind each figure. A column that starts with `solver_` is SCIP's, where it was run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hirs_opt import api, closed_form
from hirs_opt.channel.simulation import simulate
from hirs_opt.core.design import GAP
from hirs_opt.core.link import Budget, Link, capacity_of
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, SolverError
from hirs_opt.search.enumeration import baselines
from hirs_opt.study.points import read_points
from hirs_opt.study.run import sweep

_DESIGN = ["n_active", "n_passive", "alpha", "capacity"]
_MARKS = 7
"""Points on a curve that the MINLP solves too."""


def _solved(s: Scenario, over: dict[str, Any], problem: str = "p2") -> pd.DataFrame:
    """A sweep's keys and designs, every one of which must be optimal."""
    table = sweep(s, over, problem, progress=False)
    if reasons := [reason for reason in table["reason"] if reason]:
        raise InputError(f"A point of a figure has no design. {reasons[0]}")
    return table[[*table.columns[: table.columns.get_loc("status")], *_DESIGN]].copy()


def _scenarios(s: Scenario, over: dict[str, Any]) -> Iterator[Scenario]:
    points = read_points(over, {})
    return (s.replace(**points.at(index)) for index in range(len(points)))


def _confirmed(s: Scenario, capacity: float) -> dict[str, Any]:
    """The MINLP's optimum, which must be proven and must lie on the curve."""
    result = api.solve(s, method="minlp")
    if result.status != "optimal" or abs(result.capacity - capacity) > GAP:
        raise SolverError(
            f"The MINLP gives {result.capacity:.7f} ({result.status}) and enumeration "
            f"{capacity:.7f} for {s!r}. Compare them with hirs-opt solve."
        )
    return {f"solver_{name}": getattr(result, name) for name in _DESIGN}


def _extended(table: pd.DataFrame, rows: list[dict[str, Any]], repeats: int = 1) -> pd.DataFrame:
    """`table`, each of its rows repeated, with the columns of `rows` beside it."""
    added = pd.DataFrame(rows, dtype=float)
    whole = table.loc[table.index.repeat(repeats)].reset_index(drop=True).assign(**added)
    capacities = [
        name for name in whole.columns if name.endswith(("capacity", "half_width", "hybrid_gain"))
    ]
    known = table.attrs["units"] | dict.fromkeys(capacities, "bit/s/Hz")
    whole.attrs = table.attrs | {"units": {k: v for k, v in known.items() if k in whole}}
    return whole


def comparison(s: Scenario, key: str, values: Any) -> pd.DataFrame:
    """P2's optimum along one key, beside P4's, the three baselines and the MINLP's."""
    table, unbounded = (_solved(s, {key: values}, problem) for problem in ("p2", "p4"))
    marked = np.linspace(0, len(table) - 1, _MARKS).round()
    rows = []
    for index, (point, p4) in enumerate(
        zip(_scenarios(s, {key: values}), unbounded[_DESIGN].to_dict("records"), strict=True)
    ):
        row = {f"p4_{name}": value for name, value in p4.items()}
        for name, design in baselines(point).items():
            row[f"{name}_capacity"] = capacity_of(design.snr(Link.of(point)))
        pure = max(row["all_active_capacity"], row["all_passive_capacity"])
        row["hybrid_gain"] = table["capacity"][index] - pure
        if point.rician == np.inf:
            row["theorem1_n_active"], row["theorem1_n_passive"] = closed_form.theorem1(point)
        rows.append(row | (_confirmed(point, table["capacity"][index]) if index in marked else {}))
    return _extended(table, rows)


def accuracy(s: Scenario) -> pd.DataFrame:
    """Lemma 1 and the simulated ergodic capacity, with as many active as passive elements."""
    over, counts = {"rician": "los,10dB,0dB"}, [2**power for power in range(11)]
    rows = []
    for point in _scenarios(s, over):
        for count in counts:
            alpha = closed_form.lemma4_corrected(point, count, count)
            exact = simulate(point, count, count, alpha, precision=0.005, seed=count)
            rows.append(
                {"n_active": count, "n_passive": count, "alpha": alpha}
                | {"capacity": exact.approximation, "simulated_capacity": exact.capacity}
                | {"half_width": exact.half_width, "draws": exact.draws, "seed": exact.seed}
            )
    return _extended(_solved(s, over), rows, len(counts))


def share(s: Scenario) -> pd.DataFrame:
    """Capacity against the share ρ of the budget that buys active elements, each at its best α."""
    over, budget = {"rician": "los,15dB,rayleigh"}, Budget.of(s)
    table = _solved(s, over)
    a = np.arange(min(budget.most_active(), Link.of(s).most_active()) + 1)
    p = budget.most_passive(a)
    rows: list[dict[str, Any]] = []
    for point, best in zip(_scenarios(s, over), table["capacity"], strict=True):
        link = Link.of(point)
        curve = {
            "share": a * s.active_cost / s.budget,
            "n_active": a,
            "n_passive": p,
            "alpha": np.where(a > 0, link.best_alpha(a, p), np.nan),
            "capacity": capacity_of(link.best_snr(a, p)),
            "p4_capacity": capacity_of(link.at_full_power().best_snr(a, p)),
        }
        records, optimum = pd.DataFrame(curve).to_dict("records"), _confirmed(point, best)
        records[optimum["solver_n_active"]] |= optimum
        rows += records
    return _extended(table, rows, len(a))


def architecture(s: Scenario) -> pd.DataFrame:
    """P2's optimum over budget and amplification power, with Theorem 2's thresholds.

    A threshold is absent where it parts nothing: W_A-P while A·r < 3, and the other two from there.
    """
    budgets, powers = {"budget": "log:10:1e6:251"}, {"amplification_power": "lin:-25dBm:20dBm:181"}
    rows = []
    for point in _scenarios(s, powers):
        low = closed_form.threshold_active_hybrid(point)
        high = closed_form.threshold_hybrid_passive(point)
        rows.append(
            {"threshold_active_hybrid": low, "threshold_hybrid_passive": high}
            if low < high
            else {"threshold_active_passive": closed_form.threshold_active_passive(point)}
        )
    table = _solved(s, budgets | powers)
    return _extended(table, rows * (len(table) // len(rows)))
