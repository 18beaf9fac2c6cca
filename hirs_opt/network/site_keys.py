"""Each site's scenario, from its own keys and the network's, and those keys as arrays."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hirs_opt.core import relations
from hirs_opt.core.aperture import APERTURE
from hirs_opt.core.link import Values
from hirs_opt.core.scenario import KEYS, Scenario, stated
from hirs_opt.errors import shown
from hirs_opt.io import units
from hirs_opt.network.entries import Site

NO_LAWS = {"bs_path_loss": None, "user_path_loss": None, "element_pattern": None}
"""For a scenario whose gains have been worked out."""

_RIVALS = (
    ("frequency", "wavelength"),
    ("noise_figure", "receiver_noise"),
    ("amplifier_noise_figure", "amplifier_noise"),
    ("bs_path_loss", "bs_gain"),
)
"""Two ways to say one thing. A site's way takes the place of the network's."""


def with_defaults(sites: Sequence[Site], defaults: Scenario) -> tuple[Site, ...]:
    """`sites`, each with the scenario of its own keys on top of `defaults`."""
    scenarios: dict[str, Scenario] = {}  # Thousands of sites share a few sets of keys.
    placed, usual = [], stated(defaults)
    for site in sites:
        own = site.own
        if own.get("frequency") and "reference_gain" in usual:
            # `to_dict` cannot tell a default from the same value given, and here that matters.
            own = {"reference_gain": defaults.reference_gain} | own
        if (text := repr(own)) not in scenarios:
            beaten = {
                b: None for pair in _RIVALS for a, b in (pair, pair[::-1]) if own.get(a) is not None
            }
            budget = min(own.get("budget", math.inf), defaults.budget)
            keys = usual | beaten
            if own.get("element_pattern") == APERTURE:
                keys.pop("element_gain", None)
            with units.named(site.origin):
                scenarios[text] = Scenario(**keys | own | {"budget": budget})
        placed.append(replace(site, own=own, scenario=scenarios[text]))
    return tuple(placed)


def remarks(sites: Sequence[Site], in_use: Collection[str]) -> Iterator[str]:
    """Warnings on doubtful values, and on keys that change nothing at any site that has them.

    The keys `in_use` serve more than the sites.
    """
    patterned = [site for site in sites if site.scenario.element_pattern is not None]
    if patterned and not any(site.position for site in patterned):
        yield "element_pattern has no effect: with no positions every gain is measured."
    distinct = {id(site.scenario): site for site in reversed(sites)}.values()
    idle = Counter[str]()
    for site in distinct:
        s = site.scenario
        yield from (text for where, text in relations.doubts(s.model_copy(update=NO_LAWS)) if where)
        for where, text in relations.idle(stated(s), s):
            key = text.split()[0]
            if not where or key in in_use:
                continue
            if key in site.own:
                yield f"At site {shown(site.name)}, {text}"
            else:
                idle[text] += 1
    yield from (text for text, count in idle.items() if count == len(distinct))


class SiteKeys:
    """The keys of `scenarios[sites]` as attributes, each gathered by `gather` when first read."""

    def __init__(self, scenarios: Sequence[Scenario], sites: Any, **known: Values) -> None:
        vars(self).update(known, _scenarios=scenarios, _sites=sites)

    def __getattr__(self, key: str) -> Values:
        if key not in KEYS:
            raise AttributeError(key)
        setattr(self, key, gather(self._scenarios, key, self._sites))
        return getattr(self, key)


def gather(scenarios: Sequence[Scenario], key: str, sites: Any) -> Values:
    """A key at each of `sites`, or one value where all agree. Among numbers, NaN means None."""
    found = [getattr(s, key) for s in scenarios]
    if KEYS[key].choices:
        return found[0] if len(set(found)) == 1 else np.array(found, dtype=object)[sites]
    values = compact(np.array(found, dtype=float))
    return values[sites] if values.ndim else values


def compact(values: Values) -> Values:
    """One number in place of many equal ones, which saves most of the memory and arithmetic."""
    same = len(values) and (np.isnan(values).all() or (values == values[0]).all())
    return np.asarray(values[0]) if same else values
