"""A site as one base station feeds it, and the same site with its reflection loss scaled away."""

from hirs_opt.core.link import given, reflection_of
from hirs_opt.core.scenario import Scenario
from hirs_opt.network.entries import Site, Station


def fed_by(site: Site, station: Station, gain: float, rician: float) -> Scenario:
    """The site's scenario with this first hop. Its own keys come before the station's."""
    s = site.scenario
    keys = {key: value for key, value in station.own.items() if key not in site.own}
    keys |= {"bs_gain": gain, "bs_path_loss": None}
    if rician != given(s.rician_bs, s.rician):
        keys["rician_bs"] = rician
    return s.model_copy(update=keys)


def lossless(s: Scenario) -> Scenario:
    """The scenario without a loss in which α/η gives the same SNR and watts as α does in `s`.

    The loss moves to all that arrives at an element, its amplifier's noise included.
    """
    if (eta := reflection_of(s)) == 1:
        return s
    return s.model_copy(
        update={
            "reflection_loss": None,
            "bs_gain": s.bs_gain and s.bs_gain * eta**2,
            "amplifier_noise": s.amplifier_noise * eta**2,
            "alpha_min": s.alpha_min / eta,
            "alpha_max": s.alpha_max / eta,
        }
    )
