"""Enumeration of many points at once, with the check and the warnings of a single solve."""

import time
from collections.abc import Iterator, Mapping
from itertools import chain
from types import SimpleNamespace
from typing import Any

import numpy as np

from hirs_opt.core import design, relations
from hirs_opt.core.link import ROUNDING, Budget, Hops, Link, Values, capacity_of, given, snr_for
from hirs_opt.core.radio import anywhere, is_set
from hirs_opt.core.scenario import joint_rules, remarks, spread
from hirs_opt.search import counts
from hirs_opt.search.enumeration import unreachable
from hirs_opt.study.axes import Column
from hirs_opt.study.rows import Study

_UNCHECKED = "The enumeration route returned a design that breaks {!r}. Try another method."


def applies(study: Study, columns: Mapping[str, Column] = {}) -> bool:
    """Whether every point is an enumeration at a known position."""
    keys = study.scenario.__dict__ | dict(columns)
    unplaced = np.any(is_set(keys["span"]) & ~is_set(keys["position"]))
    return study.method == "enumeration" and study.problem in ("p2", "p4") and not unplaced


def _scenarios(study: Study, columns: Mapping[str, Column]) -> SimpleNamespace:
    target = {"target_capacity": study.options.get("target_capacity")}
    return spread(study.scenario, target | dict(columns))


def _filled(size: int, text: str) -> Column:
    """Entries that share one string, where `np.full` would make a copy for each."""
    return np.array([text], dtype=object).repeat(size)


def screen(study: Study, columns: Mapping[str, Column]) -> tuple[Column, Column]:
    """Which points `Scenario` would accept, and its reason for refusing each of the others."""
    size = len(next(iter(columns.values())))
    valid, reasons = np.ones(size, dtype=bool), _filled(size, "")
    s = _scenarios(study, columns)
    for broken, message in chain(relations.contradictions(s.stated), joint_rules(s)):
        if anywhere(broken):
            reasons[valid & broken] = message
            valid &= np.logical_not(broken)
    return valid, reasons


def enumerate_points(study: Study, columns: Mapping[str, Column]) -> dict[str, Column]:
    """The result columns of these points."""
    start = time.perf_counter()
    valid, reasons = screen(study, columns)
    table = {"status": _filled(len(valid), "invalid"), "reason": reasons}
    if valid.any():
        s = _scenarios(study, {name: column[valid] for name, column in columns.items()})
        for name, values in _solve(s, study.problem, int(valid.sum())).items():
            if name not in table:
                is_text = values.dtype == object
                table[name] = _filled(len(valid), "") if is_text else np.full(len(valid), np.nan)
            table[name][valid] = values
    seconds = (time.perf_counter() - start) / len(valid)
    return table | {"seconds": np.where(table["status"] == "optimal", seconds, np.nan)}


def _solve(s: SimpleNamespace, problem: str, size: int) -> dict[str, Column]:
    s.budget = np.broadcast_to(s.budget, size)  # One design a point, whichever keys vary.
    link, budget = Link.of(s), Budget.of(s)
    if problem == "p4":
        link = link.at_full_power()
    objective = "capacity" if s.target_capacity is None else "cost"
    status, reason = _filled(size, "optimal"), _filled(size, "")

    if objective == "capacity":
        best = counts.best_capacity(link, budget)
    else:
        targets = np.broadcast_to(s.target_capacity, size)
        best = counts.least_cost(link, budget, snr_for(targets))
        short = np.flatnonzero(np.isnan(best.cost))
        if short.size:
            most = capacity_of(counts.best_capacity(link.take(short), budget.take(short)).snr)
            status[short] = "infeasible"
            reason[short] = list(map(unreachable, targets[short].tolist(), most.tolist()))

    gain_sum = best.n_active * best.alpha**2
    figures = {
        **best._asdict(),
        "alpha": np.where(best.n_active > 0, best.alpha, np.nan),
        "capacity": capacity_of(best.snr),
        "gap": 0.0,  # The search leaves no count unbounded, so it is its own bound.
        "power_drawn": gain_sum * Hops.of(s).incident_power,
        "power_transmitted": s.tx_power,
    }
    figures["objective_value"] = figures["bound"] = figures[objective]
    if s.bandwidth is not None:
        figures["data_rate"] = figures["capacity"] * s.bandwidth
    if s.position is not None:
        figures["position"] = s.position

    solved = status == "optimal"
    for name, holds in _checks(s, figures):
        if problem == "p2" or name not in design.FULL_POWER_DROPS:
            broken = solved & ~holds
            status[broken], reason[broken] = "failed", _UNCHECKED.format(name)
            solved &= holds

    texts = {
        "objective": _filled(size, objective),
        "warnings": _warnings(s, problem, figures, gain_sum),
    }
    return {
        "status": status,
        "reason": reason,
        **{name: np.where(solved, values, np.nan) for name, values in figures.items()},
        **{name: np.where(solved, values, "") for name, values in texts.items()},
    }


def _checks(s: Any, found: Mapping[str, Values]) -> Iterator[tuple[str, Values]]:
    """Where each of `design.violations`' constraints holds. A NaN holds none of them."""
    a, p, alpha = found["n_active"], found["n_passive"], found["alpha"]
    yield "budget", a * s.active_cost + p * s.passive_cost <= s.budget * (1 + 2 * ROUNDING)
    yield "max_elements", a + p <= given(s.max_elements, np.inf)
    yield "alpha_min", (a == 0) | (alpha >= s.alpha_min * (1 - design.TOLERANCE))
    yield "alpha_max", (a == 0) | (alpha <= s.alpha_max * (1 + design.TOLERANCE))
    yield "power", found["power_drawn"] <= s.amplification_power * (1 + design.TOLERANCE)


def _warnings(s: Any, problem: str, found: Mapping[str, Values], gain_sum: Values) -> Column:
    texts = _filled(len(gain_sum), "")
    for name, holds in _checks(s, found):
        if problem == "p4" and name in design.FULL_POWER_DROPS:
            limits = np.broadcast_to(getattr(s, name), texts.shape)[~holds].tolist()
            texts[~holds] = [
                design.unbuildable(problem, f"α is {alpha:.9g}, beyond the limit of {limit:.9g}")
                for alpha, limit in zip(found["alpha"][~holds].tolist(), limits, strict=True)
            ]
    short = design.near_field(s, found["n_active"] + found["n_passive"])
    for applies_to, text in chain(remarks(s), design.cautions(s, found["snr"], gain_sum), short):
        if anywhere(applies_to):
            rows = np.broadcast_to(applies_to, texts.shape)
            joined = {old: f"{old} | {text}" if old else text for old in set(texts[rows])}
            texts[rows] = [joined[old] for old in texts[rows]]  # Equal texts stay one string.
    return texts
