"""Keep the MINLP's units, and its scaled variables, in step with a design."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from hirs_opt.core.design import Design
from hirs_opt.core.link import Link, snr_for
from hirs_opt.core.scenario import Scenario
from hirs_opt.models import p2, scales
from hirs_opt.models.counts import LARGEST_ALPHA, CountModel
from hirs_opt.models.pyomo_model import Snapshot
from hirs_opt.models.scales import TYPICAL, Box, Centre, Slice
from hirs_opt.solvers import scaling


class ScaledMinlp(CountModel):
    _solver, _method = "scip", "minlp"

    def __init__(self, s: Scenario, problem: str = "p2", target: float | None = None) -> None:
        super().__init__(p2.minlp(s, problem, target), s, problem)
        self._prepare(self._survey(), Slice(), margin=0)

    def _tx_variables(self) -> list[Any]:
        """The variables that P_B depends on, if an edit has freed it."""
        return list(identify_variables(self.native.tx_power, include_fixed=False))

    def _now(self) -> Scenario:
        watts = pyo.value(self.native.tx_power, exception=False)
        return super()._now().model_copy(update={} if watts is None else {"tx_power": watts})

    # The design

    def _design(self) -> Design:
        a, p = self._counts()
        return Design(a, p, math.sqrt(pyo.value(self.native.gain_sum) / a) if a else 0.0)

    def _settle(self) -> None:
        design = self._design()
        low, high = self._link().alpha_range(design.n_active)
        alpha, end = design.alpha, min(low, high, key=lambda end: abs(end - design.alpha))
        if abs(alpha - end) <= (1e-7 if low <= alpha <= high else 1e-4) * end:
            alpha = end  # This undoes the solver's tolerance, and nothing larger.
        self._hold(replace(design, alpha=float(alpha)))

    def _hold(self, design: Design) -> None:
        """Give every scaled variable the value that `design` implies."""
        d, a, p = self.native.definitions, design.n_active, design.n_passive
        link = Link.of(self.scenario)
        amplitude = link.direct + link.coherent * (a * design.alpha + p)
        values = (a, p, a * design.alpha**2, amplitude, design.snr(Link.of(self._now())))
        for name, value in zip(p2.UNITS, values, strict=True):
            d.scaled[name].set_value(float(value) / d.unit[name].value, skip_validation=True)
        d.scaled["alpha_sum"] = math.sqrt(d.scaled["n_active"].value * d.scaled["gain_sum"].value)

    def _snapshot(self) -> Snapshot:
        units = self.native.definitions.unit.values()
        return [*super()._snapshot(), *((unit, unit.value) for unit in units)]

    # Units

    def _survey(self) -> Box:
        """Find the reach of the linear rows in force, users' included, and the limit on α."""
        m, d = self.native, self.native.definitions
        variables = [m.n_active, m.n_passive, d.scaled["gain_sum"]]
        most = scaling.implied_maxima(self._rows(), variables)
        a, p, gain_sum = (max(value, 0) * (1 + 1e-9) for value in most)
        gain_sum *= d.unit["gain_sum"].value
        self._most_alpha = min(self._limit("alpha_max", LARGEST_ALPHA), math.sqrt(gain_sum))
        if self._most_alpha > 1e6:  # Too loose a limit to tie Σα² to a count of zero.
            self._declare_has_active()
        return Box(a, p, min(gain_sum, a * self._most_alpha**2))

    def _prepare(self, box: Box, part: Slice, margin: float = 1e-7) -> None:
        """The target is set a `margin` low, so that no design is lost at its very edge."""
        wanted = float(snr_for(self._limit("target", math.inf)))
        if self._intact("target"):
            self.native.definitions.target_snr = wanted * (1 - margin)
        for variable in self._tx_variables():
            variable.set_value(scaling.nearest(variable, 0.5))
        self._centre(scales.corner(self._link(), box, part, wanted))

    def _prepare_export(self) -> None:
        self._prepare(self._survey(), Slice(), margin=0)

    def _confine(self, part: Slice) -> None:
        x, unit = self.native.definitions.scaled, self.native.definitions.unit.extract_values()
        x["gain_sum"].bounds = part.low / unit["gain_sum"], part.high / unit["gain_sum"]
        x["snr"].setlb(min(part.least_snr / unit["snr"], 1e12))

    def _recentre(self) -> None:
        design, unit = self._design(), self.native.definitions.unit
        a, gain_sum = design.n_active, design.total(design.alpha**2)
        noise = 1 + Link.of(self.scenario).noise * gain_sum
        if not gain_sum:
            a, gain_sum = (TYPICAL * unit[name].value for name in ("n_active", "gain_sum"))
        p = max(design.n_passive, min(design.total(design.alpha), self._budget().most_passive(0)))
        self._centre(Centre(a, p, gain_sum, design.snr(Link.of(self._now())), noise))
        self._hold(design)

    def _centre(self, centre: Centre) -> None:
        tx_ratio = self._now().tx_power / self.scenario.tx_power or 1.0
        snr = centre.snr or float(Link.of(self.scenario).gain) * tx_ratio
        sizes = {
            "n_active": max(centre.n_active, 1),
            "n_passive": max(centre.n_passive, 1),
            "gain_sum": centre.gain_sum or 1,
            "amplitude": math.sqrt(TYPICAL * snr * centre.noise / tx_ratio),
            "snr": snr,
            "noise": TYPICAL * centre.noise,
        }
        for name, size in sizes.items():
            self.native.definitions.unit[name] = float(size) / TYPICAL
        self._tx_units = [(v, (v.value or 1) / TYPICAL) for v in self._tx_variables()]
        p2.add_cuts(self.native, self._link().alpha_min, self._most_alpha)

    def _rescaled(self, known_units: Iterable[tuple[Any, float]] = ()) -> Any:
        return super()._rescaled([*known_units, *self._tx_units])

    def _is_centred(self) -> bool:
        x = self.native.definitions.scaled
        names = ("snr", "n_active", "gain_sum") if self._counts()[0] else ("snr",)
        values = [x[name].value for name in names] + [v.value / u for v, u in self._tx_units]
        return all(TYPICAL / 100 <= value <= TYPICAL * 100 for value in values if value)
