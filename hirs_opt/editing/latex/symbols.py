"""The symbols of the paper and of `formulations/`, by the names that the models use."""

import math
from typing import Any

from hirs_opt.core.link import Hops, Link
from hirs_opt.core.scenario import Scenario, is_unplaced

N_ACT, N_PAS = r"N_{\mathrm{act}}", r"N_{\mathrm{pas}}"

SYMBOLS = {
    "n_active": N_ACT,
    "n_passive": N_PAS,
    "has_active": "b",
    "alpha": r"\alpha",
    "alpha_sum": "S_{1}",
    "gain_sum": "S_{2}",
    "gain": "u",
    "amplitude": "s",
    "snr": r"\mathrm{SNR}",
    "nominal_snr": r"\mathrm{SNR}_{0}",
    "capacity": "C",
    "cost": "W",
    "tx_power": r"P_{\mathrm{B}}",
    "amplification_power": r"P_{\mathrm{amp}}",
    "element_power": r"P_{\mathrm{el}}",
    "static_power": r"P_{\mathrm{static}}",
    "circuit_power": r"P_{\mathrm{circuit}}",
    "energy_efficiency": r"\mathrm{EE}",
    "limit[budget]": "W_{0}",
    "limit[power]": r"P_{\mathrm{I}}",
    "limit[alpha_min]": r"\alpha_{\min}",
    "limit[alpha_max]": r"\alpha_{\max}",
    "limit[max_elements]": r"N_{\max}",
    "limit[target]": r"\tau",
    # P1, P5 and the phases
    "pick": "z",
    "moment": "x",
    "received.power": "R",
    "noise.power": "D",
    "unspent": "d",
    "shift[0]": r"\operatorname{Re} \psi",
    "shift[1]": r"\operatorname{Im} \psi",
    # Placement
    "position": "x",
    "bs.gain": r"g_{\mathrm{BI}}",
    "user.gain": r"g_{\mathrm{IU}}",
    "bs.ground": r"x_{\mathrm{BI}}",
    "user.ground": r"x_{\mathrm{IU}}",
    "bs.square": r"D_{\mathrm{BI}}",
    "user.square": r"D_{\mathrm{IU}}",
    # Chains
    "amplitude_sum": "m",
    "power_sum": "q",
    "incident_power": "I",
    "phased_signal": "c",
    "scattered_signal": "s",
    "phased_noise": r"\tilde{c}",
    "scattered_noise": r"\tilde{s}",
    "mean": "A",
    # Networks
    "open": "y",
    "serve": "x",
    "site_cost": r"W_{\mathrm{site}}",
    "power": "P",
    "min_capacity": r"C_{\min}",
    "capacity_sum": r"C_{\mathrm{sum}}",
}

Constant = tuple[str, float, str | None]
"""A symbol, its value, and what it multiplies: "" for nothing, and None for anything."""


def constants(route: Any) -> dict[str, list[Constant]]:
    """The scenario's numbers that have a symbol, by the built-in part in which they stand."""
    s = getattr(route, "scenario", None)
    if not isinstance(s, Scenario):
        return {}
    prices: list[Constant] = [
        (r"W_{\mathrm{act}}", s.active_cost, N_ACT),
        (r"W_{\mathrm{act}}", s.active_cost, SYMBOLS["unspent"]),
        (r"W_{\mathrm{pas}}", s.passive_cost, N_PAS),
        ("W_{0}", s.budget, ""),
    ]
    if is_unplaced(s):  # The gains are variables.
        return {"cost": prices}
    link, hops = Link.of(s), Hops.of(s)
    lemma1: list[Constant] = [
        (r"\sqrt{\rho G}", float(link.coherent), None),
        (r"\rho G", float(link.coherent**2), None),
        (r"(1-\rho) G", float(link.scattered), None),
        ("r", float(link.noise), None),
        ("h", float(link.direct), ""),
        ("v", float(link.direct_scatter), ""),
    ]
    if p := getattr(route, "n_passive", 0):  # In P3 the counts are given.
        in_phase = float((link.direct + link.coherent * p) ** 2)
        lemma1 += [(N_PAS, p, ""), (rf"(h + \sqrt{{\rho G}} {N_PAS})^2", in_phase, "")]
    incident: list[Constant] = [
        (r"g_{\mathrm{BI}}", float(hops.bs_gain), SYMBOLS["tx_power"]),
        (r"\sigma_{\mathrm{I}}^2", float(s.amplifier_noise), ""),
        (r"(P_{\mathrm{B}} g_{\mathrm{BI}} + \sigma_{\mathrm{I}}^2)", hops.incident_power, None),
    ]
    xi2 = math.sqrt(link.power) * s.passive_cost / s.active_cost
    return {
        **dict.fromkeys(("in_phase", "lemma1", "snr", "capacity"), lemma1),
        **dict.fromkeys(("amplification_power", "element_power"), incident),
        **dict.fromkeys(("cost", "budget"), prices),
        "transmitted": [(r"(1/P_{\mathrm{B}}^0)", 1 / (s.tx_power or 1), None)],
        "power": [(SYMBOLS["limit[power]"], float(s.amplification_power), "")],
        "alpha_min": [(r"\alpha_{\min}^2", s.alpha_min**2, "")],
        "alpha_max": [(r"\alpha_{\max}^2", s.alpha_max**2, "")],
        "objective": [(r"\xi_2", xi2, rf"\sqrt{{{N_ACT}}}")],
        "n_passive": [(r"\xi_3", s.budget / s.active_cost, "")],
    }


MILP_ROWS = {
    "power": r"\alpha \text{ is limited by } P_{\mathrm{I}}",
    "alpha_min": r"\alpha \ge \alpha_{\min}",
    "alpha_max": r"\alpha \le \alpha_{\max}",
    "target": r"2^C - 1 \ge \tau",
    "one_count": r"\textstyle\sum_a z_a = 1, \quad z_a \in \{0, 1\}",
    "count": rf"{N_ACT} = \textstyle\sum_a a \, z_a",
    "any_active": r"b = \textstyle\sum_{a > 0} z_a",
    "level": rf"{N_PAS} \ge \textstyle\sum_a \mathrm{{need}}(a, 2^C - 1) \, z_a",
    "need": r"\mathrm{need}(a, t) = \min\{p : \mathrm{SNR}(a, p, \alpha) \ge t"
    r" \text{ for some } \alpha\}",
}
"""The MILP makes its table afresh for each level, so the model at rest has no rows to read."""
