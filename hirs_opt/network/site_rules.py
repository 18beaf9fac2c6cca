"""Refuse site keys that contradict each other, with the site's name."""

from collections.abc import Iterator

import numpy as np

from hirs_opt.core.link import ROUNDING, Link
from hirs_opt.errors import InputError, shown
from hirs_opt.network import poles
from hirs_opt.network.entries import Site
from hirs_opt.network.sight import Geometry
from hirs_opt.network.site_spec import SiteSpec
from hirs_opt.network.visibility import Pairs


def check_keys(geometry: Geometry) -> None:
    sites = geometry.sites
    if geometry.direct_path_loss and geometry.direct_exponent is not None:
        raise InputError(
            "direct_path_loss contradicts direct_exponent: each gives the direct links. Remove one "
            "of them, or set it to none."
        )
    if geometry.direct_path_loss and geometry.scenario.frequency is None:
        raise InputError('direct_path_loss needs frequency. Give one, as in frequency = "28 GHz".')
    for site in sites:
        if geometry.direct_key and site.scenario.direct_gain is not None:
            raise InputError(
                f"{geometry.direct_key} and direct_gain both set the direct links of site "
                f"{shown(site.name)}. Keep one, or give direct_gain to single users."
            )
        if site.pole and geometry.edges is not None:
            raise poles.refusal(site, "and links hold for one direction. Give that one.")
        if not site.facing and (key := _needs_facing(site)):
            raise _refusal(
                site,
                f"has no facing, so {key} has no angle to go by. Give one, such as [-1, 1], or "
                f'"{poles.ANY}" for a pole.',
            )
    fixed = [s for s in sites if s.existing or s.n_active is not None or s.n_passive is not None]
    for site, spec in zip(fixed, SiteSpec.of(fixed).each(), strict=True):
        for fault in _contradictions(site, spec):
            raise _refusal(site, fault)


def _needs_facing(site: Site) -> str | None:
    """Without a position every gain is measured, and includes the pattern."""
    if site.position and site.scenario.element_pattern is not None:
        return "element_pattern"
    return None if site.scenario.max_angle is None else "max_angle"


def _refusal(site: Site, fault: str) -> InputError:
    return InputError(f"{site.origin}: site {shown(site.name)} {fault}")


def _contradictions(site: Site, spec: SiteSpec) -> Iterator[str]:
    s, a, p = site.scenario, site.n_active or 0, site.n_passive or 0
    if site.existing and None in (site.n_active, site.n_passive):
        yield "is existing, so it needs both n_active and n_passive. Give them, even if one is 0."
    for key, count in (("n_active", a), ("n_passive", p)):
        if count % spec.tile_size:
            yield (
                f"has {key} = {count}, which is no whole number of tiles of {s.tile_size}. "
                "Change the count, or give the site its own tile_size."
            )
    if a + p > spec.max_elements:
        yield f"has {a + p} elements, and max_elements is {s.max_elements}. Change one of them."
    static = spec.count_limits["static_power"].used(a, p)
    if static > spec.max_static_power * (1 + ROUNDING):
        yield (
            f"has elements that draw {static:.6g} W, and max_static_power is "
            f"{s.max_static_power}. Lower the counts, or raise the limit."
        )
    cost = spec.prices.cost(a, p, a > 0)
    if cost > site.own.get("budget", np.inf) * (1 + ROUNDING):
        yield (
            f"costs {cost:.10g} with its fixed counts, and its own budget is "
            f"{site.own['budget']:.10g}. Lower the counts, or raise that budget."
        )


def check_existing(pairs: Pairs) -> None:
    """A site that stands already must be able to power its amplifiers, on one feed at least."""
    amplifying = pairs.existing & (pairs.spec.least_active > 0) & (pairs.count > 0)
    for i in np.flatnonzero(amplifying).tolist():
        if overdriven(pairs, i):
            weakest = np.flatnonzero(pairs.every_feed.home == i)[-1]
            if fault := overdriven(pairs.every_feed, weakest):
                raise _refusal(pairs.sight.geometry.sites[i], fault)


def overdriven(pairs: Pairs, i: int) -> str | None:
    """Why an existing site cannot power its amplifiers on its feed, if it cannot."""
    s, n_active = pairs.scenarios[i], pairs.spec.least_active[i]
    if n_active > (most := Link.of(s).most_active()):
        return (
            f"has {n_active:.0f} active elements, and its amplification_power feeds "
            f"{most:.0f} at alpha_min. Raise the power, or lower the count."
        )
    least = s.alpha_min**2 * pairs.incident[i]
    if least > pairs.spec.max_element_power[i] * (1 + ROUNDING):
        return (
            f"has amplifiers that put out {least:.6g} W each at alpha_min, and "
            f"max_element_power is {s.max_element_power}. Raise that limit."
        )
    return None


def check_room(pairs: Pairs) -> None:
    """Where every user must be served, `max_users` must leave room for those whom sites see."""
    if not (pairs.max_users < pairs.count).any():
        return
    from scipy.sparse import csgraph, csr_array

    geometry = pairs.sight.geometry
    n_sites, n_users = len(geometry.sites), len(geometry.users)
    needy = pairs.direct_snr[pairs.user] == 0
    users, sites = np.unique(pairs.user[needy]), np.arange(n_sites)
    # A flow from a source through the users and their sites to a sink.
    source, sink = n_sites + n_users, n_sites + n_users + 1
    tails = np.r_[np.full(len(users), source), n_sites + pairs.user[needy], sites]
    heads = np.r_[n_sites + users, pairs.site[needy], np.full(n_sites, sink)]
    room = np.r_[np.ones(len(users)), np.full(needy.sum(), 2), pairs.max_users.clip(max=n_users)]
    room, tails, heads = (values.astype(np.int32) for values in (room, tails, heads))
    arcs = csr_array((room, (tails, heads)), shape=(sink + 1, sink + 1))
    flow = csgraph.maximum_flow(arcs, source, sink)
    if flow.flow_value == len(users):
        return
    # What the leftover users can still reach is a set of full sites, and users who see no other.
    crowd = csgraph.breadth_first_order((arcs - flow.flow) > 0, source, return_predecessors=False)
    full = np.sort(crowd[crowd < n_sites])
    names = ", ".join(shown(geometry.sites[i].name) for i in full[:5])
    names += f" and {len(full) - 5} more" if len(full) > 5 else ""
    raise InputError(
        f"max_users is too small: {len(crowd) - len(full) - 1} users see only "
        f"{'site' if len(full) == 1 else 'the sites'} {names}, with room for "
        f"{pairs.max_users[full].sum():.0f}. Raise it, add a site, or choose the objective "
        "coverage or sum."
    )
