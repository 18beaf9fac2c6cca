"""The phase shifts that put the most signal in phase, as an SOCP. See `formulations/phases.md`."""

import cvxpy as cp
import numpy as np

from hirs_opt.channel.geometry import line_of_sight
from hirs_opt.core.design import COUNT_LIMITS, certify, judge, read_design, require_power
from hirs_opt.core.link import Link, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.io import units
from hirs_opt.models.cvxpy_model import CvxpyModel
from hirs_opt.solvers.outcome import Clock, Outcome

MAX_ELEMENTS = 1_000_000
MEANINGS = {
    "real": "the real part of each element's e^{jφ}, active elements first",
    "imaginary": "its imaginary part",
    "unit_modulus": "|e^{jφ}| ≤ 1, which is tight at the optimum",
}


class Phases(CvxpyModel):
    _title, _goal_name, _meanings = "Phase shifts as an SOCP", "the in-phase amplitude", MEANINGS
    _decisions = ("real", "imaginary")

    def __init__(self, s: Scenario, n_active: int, n_passive: int) -> None:
        self.scenario, design = s, read_design(s, n_active, n_passive)
        a, p = design.n_active, design.n_passive
        size = units.count("n_active + n_passive", a + p, 1, MAX_ELEMENTS)
        require_power(s, design)
        from_bs, to_user = line_of_sight(s, a, p)
        self._cascade = to_user.conj() * np.repeat([design.alpha, 1.0], [a, p]) * from_bs
        self._design = design

        self._shift = cp.Variable((2, size), name="scaled_shift")
        self.real, self.imaginary = self._shift[0], self._shift[1]
        super().__init__(
            cp.Maximize(self._cascade.real @ self.real - self._cascade.imag @ self.imaginary),
            {"unit_modulus": cp.norm(self._shift, axis=0) <= 1},
            [],
        )

    def _phases(self) -> np.ndarray:
        return np.arctan2(self.imaginary.value, self.real.value) % (2 * np.pi)

    def _settle(self) -> None:
        phases = self._phases()
        self._shift.save_value(np.stack([np.cos(phases), np.sin(phases)]))

    def _report(self, outcome: Outcome, clock: Clock) -> Result:
        d, link, phases = self._design, Link.of(self.scenario), self._phases()
        total = self._cascade @ np.exp(1j * phases)
        gain_sum = d.total(d.alpha**2)
        signal = link.signal(total.real, gain_sum + d.n_passive) + (link.coherent * total.imag) ** 2
        snr, value = float(signal / (1 + link.noise * gain_sum)), float(self.native.objective.value)
        goal = "in_phase_amplitude" if self._has_own_objective() else "custom"
        return certify(
            self.scenario,
            d,
            noted=COUNT_LIMITS,
            status=judge(value, outcome.bound, goal, outcome.timed_out),
            problem="phases",
            method="socp",
            objective=goal,
            objective_value=value,
            bound=outcome.bound,
            snr=snr,
            capacity=float(capacity_of(snr)),
            phases=phases,
            values=self._added_values(),
            seconds=clock.elapsed,
        )
