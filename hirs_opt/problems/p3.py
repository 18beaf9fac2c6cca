"""P3: each active element's α for given counts, as an SOCP. See `formulations/p3.md`.

Neither equal α nor full power is assumed.
"""

import math

import cvxpy as cp

from hirs_opt.core.design import Design
from hirs_opt.core.link import Hops, Link
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing.cvxpy_form import CvxpyForm

MEANINGS = {
    "gain": "α² of each active element",
    "gain_sum": "Σα²",
    "element_power": "each active element's mean output, in watts",
    "amplification_power": "the mean output of all amplifiers, in watts",
    "snr": "mean signal over mean noise; may be maximized, or held above a number",
    "capacity": "log2(1 + snr), in bit/s/Hz; the same uses as snr",
    "power": "amplification power ≤ P_I",
    "alpha_min": "α ≥ α_min for each element",
    "alpha_max": "α ≤ α_max for each element",
}


def statement(s: Scenario, elements: Design, level: cp.Parameter) -> CvxpyForm:
    """One step of Dinkelbach's method, at the SNR `level`. `elements` gives the counts, b and e."""
    link, b, e = Link.of(s), elements.bs_scale, elements.user_scale
    passive_amplitude, passive_power = link.passive_sums(elements.n_passive)
    gain = cp.Variable(elements.n_active, name="gain")

    # (h + √(ρG)·(Σ w·√u + ηp))² is the ½-"norm" of its terms' squares, which is concave in u.
    rest = link.direct + link.coherent * passive_amplitude
    terms = [cp.multiply(link.coherent**2 * b * e, gain), rest**2]
    in_phase = cp.pnorm(cp.hstack(terms), 0.5)
    scattered = link.scattered * ((b * e) @ gain + passive_power) + link.direct_scatter
    signal, noise = in_phase + scattered, 1 + link.noise * (e @ gain)
    incident_power = s.tx_power * Hops.of(s).bs_gain * b + s.amplifier_noise
    element_power = cp.multiply(incident_power, gain)
    amplification_power = cp.sum(element_power)

    return CvxpyForm(
        cp.Maximize(signal - level * noise),
        {
            "power": amplification_power <= float(s.amplification_power),
            "alpha_min": gain >= s.alpha_min**2,
            "alpha_max": gain <= s.alpha_max**2,
        },
        [gain >= 0],
        aim="capacity",
        variables={"gain": gain},
        quantities={
            "gain_sum": cp.sum(gain),
            "element_power": element_power,
            "amplification_power": amplification_power,
            "snr": signal / noise,
            "capacity": cp.log1p(signal / noise) / math.log(2),
        },
    )
