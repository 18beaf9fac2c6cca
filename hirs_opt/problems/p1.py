"""P1 as a sample-average MINLP, for small surfaces. See `formulations/p1.md`."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyomo.environ as pyo

from hirs_opt.channel import common
from hirs_opt.channel.sampler import Paths
from hirs_opt.channel.simulation import read_seed
from hirs_opt.core.design import Design
from hirs_opt.core.link import Link
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.editing.route import Route
from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats
from hirs_opt.search import ergodic
from hirs_opt.solvers.outcome import Clock, Outcome

MEANINGS = {
    "pick": "1 for the active count that is chosen, and 0 for the others",
    "moment": "1, α and α² over the mean noise, scaled; 0 for a count that is not chosen",
    "n_active": "N_act, the number of active elements",
    "n_passive": "N_pas, always the most that the budget leaves room for",
    "alpha": "the common amplitude, or 0 without active elements",
    "cost": "the deployment cost",
    "capacity": "the mean of log2(1 + SNR) over the draws, in bit/s/Hz",
    "one_count": "exactly one active count is chosen",
    "unit_noise": "the chosen count's mean noise is the unit of power",
    "one_alpha": "the three moments are those of one α",
    "alpha_min": "α ≥ α_min",
    "alpha_max": "α ≤ α_max, and amplification power ≤ P_I",
}


class Quadratics(NamedTuple):
    """Powers as quadratics in α/`most`: the coefficients, by draw, active count and degree."""

    received: Floats
    noise: Floats
    most: Floats
    """The greatest α for each count. At that α, the mean of `noise` is 1."""

    @classmethod
    def of(cls, s: Scenario, sample: list[Paths]) -> Self:
        most = Link.of(s).alpha_range(np.arange(len(sample)))[1]
        active = np.transpose([paths.active for paths in sample]) * most
        rest = np.transpose([paths.rest for paths in sample])
        amplified = np.transpose([paths.noise for paths in sample]) * most**2
        signal = np.dstack([abs(rest) ** 2, 2 * (active * rest.conj()).real, abs(active) ** 2])
        noise = np.dstack([np.ones_like(amplified), np.zeros_like(amplified), amplified])
        unit = 1 + amplified.mean(axis=0)[:, None]
        return cls((signal + noise) / unit, noise / unit, most)

    def moments(self, alphas: Floats) -> Floats:
        """The model's `moment` by count and degree, from an α for each count."""
        powers = (alphas / self.most)[:, None] ** np.arange(3)
        return powers / np.sum(self.noise.mean(axis=0) * powers, axis=1, keepdims=True)


def statement(s: Scenario, powers: Quadratics) -> Any:
    m, counts, most = pyo.ConcreteModel("p1"), range(len(powers.most)), powers.most.tolist()
    mean_noise = powers.noise.mean(axis=0).tolist()
    z = m.pick = pyo.Var(counts, domain=pyo.Binary)
    x = m.moment = pyo.Var(counts, range(3), domain=pyo.NonNegativeReals)

    m.n_active = pyo.Expression(expr=sum(a * z[a] for a in counts))
    m.n_passive = pyo.Expression(expr=sum(common.most_passive(s, a) * z[a] for a in counts))
    m.alpha = pyo.Expression(expr=sum(most[a] * x[a, 1] for a in counts[1:]) / sum(x[:, 0]))
    m.cost = pyo.Expression(expr=s.active_cost * m.n_active + s.passive_cost * m.n_passive)
    _define_capacity(m, s, powers)

    m.one_count = pyo.Constraint(expr=sum(z.values()) == 1)
    m.unit_noise = pyo.Constraint(counts, rule=lambda _, a: _dot(mean_noise[a], x[a, :]) == z[a])
    m.one_alpha = pyo.Constraint(counts, rule=lambda _, a: x[a, 1] ** 2 == x[a, 0] * x[a, 2])
    m.alpha_min = pyo.Constraint(
        counts, (0, 1), rule=lambda _, a, k: most[a] * x[a, k + 1] >= s.alpha_min * x[a, k]
    )
    m.alpha_max = pyo.Constraint(counts, (0, 1), rule=lambda _, a, k: x[a, k + 1] <= x[a, k])
    m.objective = pyo.Objective(expr=m.capacity, sense=pyo.maximize)
    return m


def _define_capacity(m: Any, s: Scenario, powers: Quadratics) -> None:
    """Scale each draw's powers by their best value over α, so that mixing counts gains little."""
    grid = [powers.moments(alphas) for alphas in np.geomspace(s.alpha_min, powers.most, 9)]
    received, noise = (np.einsum("nak,gak->gna", power, grid) for power in powers[:2])
    # Noise is monotone in α, so the grid's ends bound it; and no less than the noise is received.
    top, floor = received.max(axis=0), noise.min(axis=0)
    d = m.definitions = pyo.Block()
    d.received, d.noise = pyo.Block(), pyo.Block()
    gained = _mean_log(m, d.received, powers.received, top, (floor / top).min(), None)
    lost = _mean_log(m, d.noise, powers.noise, floor, 1.0, (noise / floor).max(axis=(0, 2)))
    m.capacity = pyo.Expression(expr=(gained - lost) / math.log(2))


def _mean_log(m: Any, block: Any, power: Floats, unit: Floats, low: float, high: Any) -> Any:
    draws = range(len(power))
    weights = (power / unit[..., None]).reshape(len(power), -1).tolist()
    block.power = pyo.Var(draws, bounds=lambda _, n: (low, None if high is None else high[n]))
    block.rows = pyo.Constraint(
        draws, rule=lambda _, n: block.power[n] == _dot(weights[n], m.moment.values())
    )
    logs = sum(map(pyo.log, block.power.values())) / len(draws)
    return logs + _dot(np.log(unit).mean(axis=0).tolist(), m.pick.values())


def _dot(weights: Iterable[float], variables: Iterable[Any]) -> Any:
    return sum(weight * variable for weight, variable in zip(weights, variables, strict=True))


class P1(Route[Result]):
    """P1 on `draws` draws of the per-element channel. A result's capacity is from fresh draws."""

    title, meanings = "P1 as a sample-average MINLP", MEANINGS
    why_locked = (
        "P1's candidate designs are built on {!r}, so it must stay as it is. "
        "Change the scenario, and build the model again."
    )

    def __init__(self, s: Scenario, *, draws: int = 30, seed: int = 0) -> None:
        draws, self._seed = ergodic.read_draws(draws), read_seed(seed)
        counts = range(common.most_active(s) + 1)
        if not ergodic.is_small(s, draws):
            raise InputError(
                f"P1's explicit model takes at most {ergodic.SMALL}. This asks for {draws} draws "
                f"and up to {counts[-1]} active elements. Lower the budget or the draws, or solve "
                'P1 by enumeration, which serves any size: ho.solve(s, "p1").'
            )
        self.scenario = s
        self._powers = Quadratics.of(s, list(common.from_elements(s, draws, self._seed)(counts)))
        super().__init__(PyomoForm(statement(s, self._powers), "scip"))
        self.locked = tuple(self.form.built)

    def _design(self) -> Design:
        m = self.form.native
        a = round(pyo.value(m.n_active))
        alpha = np.clip(pyo.value(m.alpha), *Link.of(self.scenario).alpha_range(a))
        return Design(a, round(pyo.value(m.n_passive)), float(alpha) if a else 0.0)

    def settle(self) -> None:
        m, design = self.form.native, self._design()
        alpha = np.asarray(design.alpha or self.scenario.alpha_min)
        chosen = self._powers.moments(alpha)[design.n_active].tolist()
        for (a, degree), moment in m.moment.items():
            moment.set_value(chosen[degree] * m.pick[a].value)
        for block in (m.definitions.received, m.definitions.noise):
            for n, row in block.rows.items():
                block.power[n].set_value(pyo.value(row.expr.args[1]), skip_validation=True)

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        """The solver's gap is relative and a capacity's is absolute, so aim at a value near 4."""
        if self.goal() != "capacity":
            return super().optimise(clock, solver)
        ratios = self._powers.received.sum(axis=-1) / self._powers.noise.sum(axis=-1)
        shift = 4 - float(np.log2(ratios).mean(axis=0).max())
        with self.form.aiming_at(self.form.native.capacity + shift):
            outcome = super().optimise(clock, solver)
        return outcome if outcome.bound is None else replace(outcome, bound=outcome.bound - shift)

    def report(self, outcome: Outcome, clock: Clock) -> Result:
        known = self.verdict(outcome, clock)
        known["status"] = known["status"].replace("optimal", "estimated")
        start = time.perf_counter() - known.pop("seconds")
        return ergodic.conclude(
            self.scenario, self._design(), self._seed, start, method="minlp", **known
        )
