"""Solve the MINLP of `placement.py` as P2's is solved, in cells where each hop's gain is narrow."""

import math
from typing import Any

import pyomo.environ as pyo

from hirs_opt.core import radio
from hirs_opt.core.design import Design
from hirs_opt.core.link import Link
from hirs_opt.core.position import with_gains
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError
from hirs_opt.problems import placement
from hirs_opt.problems.counts import MEANINGS
from hirs_opt.problems.p2_search import Minlp
from hirs_opt.solvers.cells import Axis
from hirs_opt.solvers.outcome import Clock, Outcome

_GAIN_SPAN = 3
"""The factor by which a hop's gain may vary within a cell. SCIP is slow to cut wider ones."""


class Placement(Minlp):
    meanings = MEANINGS | {"position": "the surface's ground distance along the span, in metres"}

    def __init__(self, s: Scenario, problem: str, target_capacity: float | None = None) -> None:
        form = PyomoForm(placement.statement(s, problem, target_capacity), "scip")
        self._take(form, s, problem, target_capacity)
        assert s.span is not None
        self._span, self._hops = s.span, (form.native.definitions.bs, form.native.definitions.user)
        self._follow(s.span)

    # The design

    def drivers(self) -> list[Any]:
        return [*super().drivers(), *(hop.gain for hop in self._hops)]

    def nominal(self) -> Link:
        return Link.of(with_gains(self.scenario, *(hop.gain.value for hop in self._hops)))

    def now(self) -> Scenario:
        there = with_gains(super().now(), *(hop.gain.value for hop in self._hops))
        return there.model_copy(update={"position": self.form.native.position.value})

    def first_hop(self) -> tuple[Scenario, Any]:
        return with_gains(self.scenario, 1.0, 1.0), self._hops[0].gain

    def _follow(self, position: float) -> None:
        """Give the hops' variables their exact values at `position`."""
        s, grounds = self.scenario, (position, self._span - position)
        for name, hop, ground in zip(radio.HOPS, self._hops, grounds, strict=True):
            length = float(radio.distance_at(s, name, position))
            beyond = [max(length / bend, 1) ** 2 for bend, _ in radio.power_law(s, name)[2]]
            self.form.restore(
                [
                    *((hop.ground, ground), (hop.square, length**2)),
                    (hop.gain, float(radio.gain_at(s, name, position))),
                    *zip(hop.beyond.values(), beyond, strict=True),
                ]
            )

    def hold(self, design: Design) -> None:
        m, d = self.form.native, self.form.native.definitions
        self._follow(m.position.value)
        super().hold(design)
        through = math.sqrt(d.bs.gain.value * d.user.gain.value)
        self.form.restore(
            [(d.through, through), (d.arriving, d.user.gain.value * m.gain_sum.value)]
        )

    def settle(self) -> None:
        """Where the power just feeds α_min, a solver's tolerance may leave the surface too near."""
        position, start = self.form.native.position, self.form.native.position.value
        for step in (0, *(10.0**-k for k in range(12, 5, -1)), 0):
            if not position.fixed:
                position.value = min(max(start + step * self._span, position.lb), position.ub)
            self._follow(position.value)
            if self.counts()[0] <= self.link().most_active():
                break
        super().settle()

    # What the search by cells needs to know

    def is_noisy(self) -> bool:
        return False  # The rows that it would add hold for fixed hops only.

    def axes(self) -> list[Axis]:
        kept, gains = self.form.snapshot(), [hop.gain for hop in self._hops]
        self._follow(self._span)  # The amplifiers' noise matters soonest nearest the user.
        presence, *others = (a for a in super().axes() if all(a.variable is not g for g in gains))
        self.form.restore(kept)
        return [presence, *(Axis(gain, 1e-30, _GAIN_SPAN) for gain in gains), *others]

    def sizes_in(self, limits: Any) -> Any:
        m, sizes = self.form.native, super().sizes_in(limits)
        of_hops = (v for hop in self._hops for v in hop.component_data_objects(pyo.Var))
        for variable in (m.position, m.definitions.through, m.definitions.arriving, *of_hops):
            low, high = limits.get(variable) or (0, variable.value)
            sizes[variable] = high if high < math.inf else max(low, 1e-30)
        return sizes

    def check(self) -> None:
        super().check()
        low, high = self.form.native.position.bounds
        if low is None or high is None or low < 0 or high > self._span:
            raise InputError("The position must stay from 0 to span. Give a longer span.")
        first, last = radio.stretch(self.scenario)
        if low < first or high > last:
            raise InputError(
                f"max_angle keeps the position from {first:.9g} to {last:.9g} m. Raise that angle."
            )

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        outcome = super().optimise(clock, solver)
        if outcome.has_solution:  # Whatever the search tried last, the figures are this design's.
            self.hold(self.design())
        return outcome
