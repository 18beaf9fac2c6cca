"""The symbols of the paper and of `formulations/`, by the names that the models use.

A part that is not listed here is still set and defined: see `Page.symbol`.
"""

import math
from typing import Any, NamedTuple

from hirs_opt.core.link import Hops, Link, reflection_of
from hirs_opt.core.scenario import Scenario, is_unplaced

N_ACT, N_PAS, P_B = r"N_{\mathrm{act}}", r"N_{\mathrm{pas}}", r"P_{\mathrm{B}}"

SYMBOLS = {
    "n_active": (N_ACT, "the number of active elements"),
    "n_passive": (N_PAS, "the number of passive elements"),
    "has_active": ("b", "1 if there is an active element"),
    "active_tiles": (r"T_{\mathrm{act}}", "the tiles of active elements"),
    "passive_tiles": (r"T_{\mathrm{pas}}", "the tiles of passive elements"),
    "alpha": (r"\alpha", "an active element's amplitude gain"),
    "alpha_sum": ("S_{1}", "the sum of the active elements' amplitude gains"),
    "gain_sum": ("S_{2}", "the sum of the active elements' power gains"),
    "gain": ("u", "an active element's power gain"),
    "amplitude": ("s", "the signal's amplitude in phase, over the receiver noise's"),
    "snr": (r"\mathrm{SNR}", "mean signal over mean noise"),
    "nominal_snr": (r"\mathrm{SNR}_{0}", "the SNR at the nominal transmit power"),
    "capacity": ("C", "the capacity in bit/s/Hz"),
    "cost": ("W", "the cost"),
    "tx_power": (P_B, "the transmit power"),
    "tx_share": (r"\beta", "the base station's share of the power"),
    "amplification_power": (r"P_{\mathrm{amp}}", "the amplifiers' mean output"),
    "element_power": (r"P_{\mathrm{el}}", "an active element's mean output"),
    "static_power": (r"P_{\mathrm{static}}", "the elements' static power"),
    "circuit_power": (r"P_{\mathrm{circuit}}", "a fixed draw of power"),
    "energy_efficiency": (r"\mathrm{EE}", "the energy efficiency"),
    "quantities.signal_power": (r"P_{\mathrm{sig}}", "the user's mean signal power"),
    "quantities.noise_power": (r"P_{\mathrm{noise}}", "the user's mean noise power"),
    "receivers.signal_power": (r"\hat{P}_{\mathrm{sig}}", "another receiver's mean signal power"),
    "receivers.noise_power": (r"\hat{P}_{\mathrm{noise}}", "another receiver's mean noise power"),
    "receivers.snr": (r"\hat{\gamma}", "another receiver's SNR"),
    "receivers.capacity": (r"\hat{C}", "another receiver's capacity in bit/s/Hz"),
    # The scenario's numbers
    "receiver_noise": (r"\sigma_{0}^2", "the user's own noise power"),
    "link.reflection": (r"\eta", "a passive element's amplitude gain"),
    "limit[budget]": ("W_{0}", "the budget"),
    "limit[power]": (r"P_{\mathrm{I}}", "the amplification power available"),
    "limit[alpha_min]": (r"\alpha_{\min}", "the least amplitude gain"),
    "limit[alpha_max]": (r"\alpha_{\max}", "the greatest amplitude gain"),
    "limit[max_elements]": (r"N_{\max}", "the most elements"),
    "limit[target]": (r"\tau", "the target SNR"),
    "active_cost": (r"W_{\mathrm{act}}", "an active element's cost"),
    "passive_cost": (r"W_{\mathrm{pas}}", "a passive element's cost"),
    "nominal_power": (r"\bar{P}_{\mathrm{B}}", "the nominal transmit power"),
    "amplifier_noise": (r"\sigma_{\mathrm{I}}^2", "an amplifier's noise power"),
    "link.gain": ("G", "the SNR through one element of unit gain"),
    "link.coherence": (r"\rho", "the share of an element's power that arrives in phase"),
    "link.noise": ("r", "an amplifier's noise at the user, over the receiver's"),
    "link.direct": ("h", "the direct link's amplitude in phase, over the receiver noise's"),
    "link.direct_scatter": ("v", "the direct link's scattered power, over the receiver noise"),
    # The MILP
    "choose": ("z", "1 for the active count $a$ that is chosen"),
    "snr_of": (r"\gamma", r"the SNR of $a$ active and $p$ passive elements at a gain of $\alpha$"),
    "need": (r"\mathrm{need}", "the fewest passive elements that reach the SNR $t$"),
    "output_of": (r"P_{\mathrm{amp}}", "the amplifiers' mean output"),
    # P1, P5 and the phases
    "pick": ("z", "1 for the active count that is chosen"),
    "moment": ("x", "the amplitude gain to the power 0, 1 or 2, over the mean noise, scaled"),
    "received.power": ("R", "a draw's signal and noise, scaled"),
    "noise.power": ("D", "a draw's noise, scaled"),
    "unspent": ("d", "the budget that is left, in active elements"),
    "xi2": (
        r"\xi_2",
        "one active element's amplitude at full power, over that of passive ones of its cost",
    ),
    "xi3": (r"\xi_3", "the budget, in active elements"),
    "shift[0]": (r"\operatorname{Re} \psi", "the cosine of an element's phase shift"),
    "shift[1]": (r"\operatorname{Im} \psi", "the sine of an element's phase shift"),
    # Placement
    "position": ("x", "the surface's position along the span"),
    "bs.gain": (r"g_{\mathrm{BI}}", "the gain from the base station to an element"),
    "user.gain": (r"g_{\mathrm{IU}}", "the gain from an element to the user"),
    "bs.ground": (r"x_{\mathrm{BI}}", "the first hop's length along the span"),
    "user.ground": (r"x_{\mathrm{IU}}", "the second hop's length along the span"),
    "bs.square": (r"D_{\mathrm{BI}}", "the first hop's squared length"),
    "user.square": (r"D_{\mathrm{IU}}", "the second hop's squared length"),
    "bs.beyond": (r"B_{\mathrm{BI}}", "the first hop's squared length over a breakpoint's, or 1"),
    "user.beyond": (
        r"B_{\mathrm{IU}}",
        "the second hop's squared length over a breakpoint's, or 1",
    ),
    "arriving": ("Q", "the amplifiers' power gain with the second hop's"),
    "through": ("H", "the amplitude gain of both hops"),
    # Chains
    "amplitude_sum": ("m", "the sum of a surface's amplitude gains"),
    "power_sum": ("q", "the sum of a surface's power gains"),
    "incident_power": ("I", "the power into an element"),
    "phased_signal": ("c", "the signal power that arrives by line of sight"),
    "scattered_signal": ("s", "the signal power that arrives scattered"),
    "phased_noise": (r"\tilde{c}", "the amplifier noise that arrives by line of sight"),
    "scattered_noise": (r"\tilde{s}", "the amplifier noise that arrives scattered"),
    "mean": ("A", "the signal's mean amplitude"),
    "passed_on": (r"\kappa", "the share of a surface's output that the next one receives"),
    "element_output": (r"P_{\mathrm{el}}", "an active element's mean output"),
    "tiles": ("T", "a number of tiles"),
    # Networks
    "open": ("y", "1 if the site is built"),
    "fed_by": (r"\varphi", "1 if that base station feeds the site"),
    "serve": ("x", "1 if the site serves the user"),
    "direct": ("d", "1 if the direct link alone serves the user"),
    "served": ("X", "1 if the user is served"),
    "covered": (r"X_{\mathrm{sum}}", "the weight of the users that are served"),
    "site_cost": (r"W_{\mathrm{site}}", "a site's cost"),
    "power": ("P", "a site's amplification power"),
    "total_power": (r"P_{\mathrm{sum}}", "the amplification power of all sites"),
    "min_capacity": (r"C_{\min}", "the least capacity of any user, in bit/s/Hz"),
    "capacity_sum": (r"C_{\mathrm{sum}}", "the weighted sum of the capacities"),
    "tile_counts": ("T", "a number of tiles"),
    "peak": (r"\bar{S}", "the greatest sum of power gains in any of a site's slots"),
    "in_phase": ("u", "a slot's signal amplitude in phase"),
    "signal": ("s", "a slot's signal amplitude"),
    "noise": (r"\nu", "a slot's noise amplitude"),
    "root_snr": ("z", "the square root of a slot's SNR"),
    "user_root": ("Z", "the square root of a user's SNR"),
    "least": ("t", "the least square root of any user's SNR"),
    "spent": ("w", "what a site spends"),
    "drawn": ("e", "the amplification power that a site is given"),
    "reached": ("F", "the objective's value"),
    "plans": (r"\mathcal{F}", "what the plans attain that meet the users' and the sites' limits"),
    "throughput": ("R", "the bit/s/Hz of a user of weight 1, where all share the time"),
    "reach": ("q", "1 if site $i$ reaches its $k$ strongest users, with $q_{i,0} = y_{i}$"),
    "rank": ("k", "a rank among a site's users, from the strongest; $k(i,j)$ is that of user $j$"),
    "column_cost": (
        "c",
        "the least cost at which site $i$ brings its $k$ strongest users to a capacity, and its "
        "opening cost if $k = 0$; where no design does, $q_{i,k} = 0$",
    ),
    "level": (r"\tau", "the capacity that each served user gets, in bit/s/Hz"),
}
"""Each name's symbol, and its meaning as LaTeX text."""

EXTENSION_PARTS = (
    "active_tiles",
    "passive_tiles",
    "tx_share",
    "circuit_power",
    "energy_efficiency",
)
"""What `hirs_opt.extensions` adds to a built model. Any other added part keeps its name."""
SETS = {"pairs": "the pairs in which the site sees the user"}


class Constant(NamedTuple):
    """A number of a statement that is written in symbols."""

    formula: str
    """With each symbol as its name in angle brackets."""
    value: float
    beside: str | None = None
    """What it multiplies: "" for nothing, and None for anything."""


def constants(route: Any) -> tuple[dict[str, list[Constant]], dict[str, float]]:
    """The constants by the built-in part in which they stand, and their symbols' values by name."""
    s = getattr(route, "scenario", None)
    if not isinstance(s, Scenario):
        return {}, {}
    values = {
        "active_cost": s.active_cost,
        "passive_cost": s.passive_cost,
        "limit[budget]": s.budget,
        "limit[power]": float(s.amplification_power),
        "limit[alpha_min]": s.alpha_min,
        "limit[alpha_max]": s.alpha_max,
        "nominal_power": float(s.tx_power),
        "receiver_noise": float(s.receiver_noise),
        "link.reflection": reflection_of(s),
        "amplifier_noise": float(s.amplifier_noise),
    }

    def plain(name: str, beside: str | None = None) -> Constant:
        return Constant(f"<{name}>", values[name], beside)

    prices = [
        plain("active_cost", N_ACT),
        plain("active_cost", SYMBOLS["unspent"][0]),
        plain("passive_cost", N_PAS),
        plain("limit[budget]", ""),
    ]
    parts = {
        **dict.fromkeys(("cost", "budget"), prices),
        "transmitted": [Constant("<nominal_power>^{-1}", 1 / (s.tx_power or 1))],
        "power": [plain("limit[power]", "")],
        "alpha_min": [Constant("<limit[alpha_min]>^2", s.alpha_min**2, "")],
        "alpha_max": [Constant("<limit[alpha_max]>^2", s.alpha_max**2, "")],
    }
    if is_unplaced(s):  # The gains are variables.
        return parts | {"amplification_power": [plain("amplifier_noise", "")]}, values

    link, hops, p = Link.of(s), Hops.of(s), getattr(route, "n_passive", 0)
    values |= {
        "link.gain": link.gain,
        "link.coherence": link.coherent**2 / (link.gain or 1),
        "link.noise": link.noise,
        "link.direct": link.direct,
        "link.direct_scatter": link.direct_scatter,
        "bs.gain": hops.bs_gain,
        "xi2": math.sqrt(link.power) * s.passive_cost / (link.reflection * s.active_cost),
        "xi3": s.budget / s.active_cost,
    }
    coherent = r"\sqrt{<link.coherence> <link.gain>}"
    lemma1 = [
        Constant(coherent, link.coherent),
        Constant("<link.coherence> <link.gain>", link.coherent**2),
        Constant("(1-<link.coherence>) <link.gain>", link.scattered),
        plain("link.noise"),
        plain("link.direct", ""),
        plain("link.direct_scatter", ""),
    ]
    eta, lossy = link.reflection, link.reflection != 1
    if lossy:
        lemma1 += [plain("link.reflection", N_PAS), Constant("<link.reflection>^2", eta**2, N_PAS)]
    if p:  # In P3 the counts are given.
        values["n_passive"] = p
        rest = "<link.direct> + " * bool(link.direct) + coherent + " <link.reflection>" * lossy
        lemma1 += [
            Constant(f"{rest} <n_passive>", link.direct + link.coherent * eta * p, ""),
            Constant("<link.reflection>^2 " * lossy + "<n_passive>", eta**2 * p, ""),
        ]
    incident = [
        plain("bs.gain", P_B),
        plain("amplifier_noise", ""),
        Constant("(<nominal_power> <bs.gain> + <amplifier_noise>)", hops.incident_power),
    ]
    return parts | {
        **dict.fromkeys(("in_phase", "lemma1", "snr", "capacity"), lemma1),
        **dict.fromkeys(("amplification_power", "element_power"), incident),
        "definitions.quantities.noise_power": [plain("receiver_noise"), plain("link.noise")],
        "objective": [plain("xi2", rf"\sqrt{{{N_ACT}}}")],
        "n_passive": [plain("xi3", "")],
    }, values


MILP_ROWS = {
    "power": r"<output_of>(<n_active>, <alpha>) \le <limit[power]>",
    "alpha_min": r"<alpha> \ge <limit[alpha_min]>",
    "alpha_max": r"<alpha> \le <limit[alpha_max]>",
    "target": r"2^{<capacity>} - 1 \ge <limit[target]>",
    "one_count": r"\textstyle\sum_a <+choose>_a = 1, \quad z_a \in \{0, 1\}",
    "count": r"<n_active> = \textstyle\sum_a a \, z_a",
    "any_active": r"<has_active> = \textstyle\sum_{a > 0} z_a",
    "level": r"<n_passive> \ge \textstyle\sum_a <need>(a, 2^{<capacity>} - 1) \, z_a",
    "need": r"<need>(a, t) = \min\{p : <snr_of>(a, p, <alpha>) \ge t"
    r" \quad \text{for some allowed } <alpha>\}",
}
"""The MILP makes its table afresh for each level, so the model at rest has no rows to read."""
MILP_FULL_POWER = {"power": r"<output_of>(<n_active>, <alpha>) = <limit[power]> \, <has_active>"}

COLUMN_ROWS = {
    "columns": r"(<open>, <definitions.spent>, <definitions.drawn>, <definitions.reached>)\in "
    "<plans>"
}
"""Column generation makes its columns as it goes, so they stand here as one set."""
