"""The phase shifts that put the most signal in phase, as an SOCP. See `formulations/phases.md`."""

from typing import Any

import cvxpy as cp
import numpy as np

from hirs_opt.channel.geometry import line_of_sight
from hirs_opt.core.design import COUNT_LIMITS, certify, read_design, require_power
from hirs_opt.core.link import Link, capacity_of, reflection_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing.cvxpy_form import CvxpyForm
from hirs_opt.editing.route import Route
from hirs_opt.io import units
from hirs_opt.solvers.outcome import Clock, Outcome

MAX_ELEMENTS = 1_000_000
MEANINGS = {
    "real": "the real part of each element's e^{jφ}, active elements first",
    "imaginary": "its imaginary part",
    "unit_modulus": "|e^{jφ}| ≤ 1, which is tight at the optimum",
}


def statement(cascade: Any, shift: cp.Variable) -> CvxpyForm:
    """`cascade` is each element's line-of-sight path, and `shift` its e^{jφ} as two real rows."""
    real, imaginary = shift[0], shift[1]
    return CvxpyForm(
        cp.Maximize(cascade.real @ real - cascade.imag @ imaginary),
        {"unit_modulus": cp.norm(shift, axis=0) <= 1},
        [],
        aim="the in-phase amplitude",
        variables={"real": real, "imaginary": imaginary},
        quantities={},
    )


class Phases(Route[Result]):
    title, meanings, aim = "Phase shifts as an SOCP", MEANINGS, "in_phase_amplitude"

    def __init__(self, s: Scenario, n_active: int, n_passive: int) -> None:
        self.scenario, self._design = s, read_design(s, n_active, n_passive)
        a, p = self._design.n_active, self._design.n_passive
        size = units.count("n_active + n_passive", a + p, 1, MAX_ELEMENTS)
        require_power(s, self._design)
        from_bs, to_user = line_of_sight(s, a, p)
        amplitudes = np.repeat([self._design.alpha, reflection_of(s)], [a, p])
        self._cascade = to_user.conj() * amplitudes * from_bs
        self._shift = cp.Variable((2, size), name="shift")
        super().__init__(statement(self._cascade, self._shift))

    def capacity_in(self, result: Result) -> float:
        return result.capacity

    def _phases(self) -> np.ndarray:
        return np.arctan2(self._shift.value[1], self._shift.value[0]) % (2 * np.pi)

    def settle(self) -> None:
        phases = self._phases()
        self._shift.save_value(np.stack([np.cos(phases), np.sin(phases)]))

    def report(self, outcome: Outcome, clock: Clock) -> Result:
        d, link, phases = self._design, Link.of(self.scenario), self._phases()
        total = self._cascade @ np.exp(1j * phases)
        gain_sum = d.total(d.alpha**2)
        power_sum = gain_sum + link.passive_sums(d.n_passive)[1]
        signal = link.signal(total.real, power_sum) + (link.coherent * total.imag) ** 2
        snr = float(signal / (1 + link.noise * gain_sum))
        return certify(
            self.scenario,
            d,
            noted=COUNT_LIMITS,
            problem="phases",
            method="socp",
            snr=snr,
            capacity=float(capacity_of(snr)),
            phases=phases,
            **self.verdict(outcome, clock),
        )
