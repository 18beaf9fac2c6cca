"""Turn a choice of sites into a plan: assign the users, and size each site for its own."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hirs_opt.core.link import capacity_of, snr_for
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces, least_gain, rows_of
from hirs_opt.plans.search import pricing, sharing
from hirs_opt.plans.search.incumbent import Candidate, Incumbent
from hirs_opt.plans.search.master import MasterProblem
from hirs_opt.plans.search.pools import reaches
from hirs_opt.solvers.linear import LinearProgramme
from hirs_opt.solvers.outcome import Clock

_BATCH = 512
"""Sites sized at a time, since a call to the search costs far more than one more site in it."""


def match(s: Surfaces, pair: Points, value: Floats) -> Points:
    """The pairs of most total `value` that give each user one site and respect `max_users`."""
    pairs = s.pairs
    order = np.argsort(-value, kind="stable")
    best = np.sort(pair[order[np.unique(pairs.user[pair[order]], return_index=True)[1]]])
    if (np.bincount(pairs.site[best], minlength=s.count) <= pairs.max_users).all():
        return best
    limit = np.append(np.ones(len(s.network.users)), pairs.max_users)
    programme, each = LinearProgramme(np.full(len(limit), -np.inf), limit), np.arange(len(pair))
    rows = np.append(pairs.user[pair], len(s.network.users) + pairs.site[pair])
    programme.add(value / (value.max() or 1), np.tile(each, 2), rows, np.ones(len(rows)))
    solution = programme.solve(Clock())  # A transport problem, so its vertices are whole.
    return np.sort(pair[solution.values > 0.5]) if solution else best[:0]


def assign(s: Surfaces, goal: MasterProblem, built: Mask, design: Floats) -> Candidate:
    """Give each user the site that serves it best."""
    pairs = s.pairs
    pair = np.flatnonzero(((built | pairs.existing) & s.usable)[pairs.site])
    site, user = pairs.site[pair], pairs.user[pair]
    design = np.where(pairs.existing & ~built, s.smallest(lit=not s.pooled), design)
    if s.pooled:  # An idle site draws nothing, and must stay so.
        pair = pair[built[site] | (design[0, site] == 0)]
        site, user = pairs.site[pair], pairs.user[pair]
    capacity = s.capacity(pair, site, *design[:, site])
    kept = reaches(capacity, goal.level)
    kept &= (capacity > capacity_of(pairs.direct_snr[user])) | (pairs.direct_snr[user] == 0)
    if goal.kind == "sum":
        value = goal.weight[user] * capacity - goal.alone[user]
    else:  # First serve whom the goal counts; among equals, help the weakest.
        value = goal.priority[user] + capacity / (1 + capacity)
    return Candidate(built, design, match(s, pair[kept], (value + 1e-9 * capacity)[kept]))


def groups(s: Surfaces, goal: MasterProblem, slots: Points) -> Points:
    """A row for each site, of the slots that decide its size."""
    pairs = s.pairs
    slots = slots[goal.wanted[pairs.user[slots]]]
    if goal.kind != "sum":  # A weaker hop of the same kind, with no direct link, needs more.
        link, site = pairs.link.take(slots), pairs.site[slots]
        bare = np.broadcast_to(link.direct + link.direct_scatter == 0, len(slots))
        weakest = np.full(s.count, -1)
        np.maximum.at(weakest, site[bare], np.flatnonzero(bare))
        coherence = np.broadcast_to(link.coherence, len(slots))
        alike = coherence == coherence[weakest[site]]
        slots = slots[~alike | (np.arange(len(slots)) >= weakest[site])]
    site, group = np.unique(pairs.site[slots], return_inverse=True)
    return rows_of(group, slots, len(site))


def settle(
    incumbent: Incumbent, goal: MasterProblem, built: Mask, slots: Points
) -> Candidate | None:
    """Size the sites for `slots` and move users to better sites, while that helps.

    Each plan goes to `incumbent`, and the last is returned, feasible or not.
    """
    s, candidate, level = incumbent.s, None, goal.level
    if incumbent.objective == "max-min":
        level = max(incumbent.score, 0.0)
    for _ in range(1 if incumbent.candidate is None else 6):  # The first plan is soon replaced.
        sized = _size(incumbent, replace(goal, level=level), built, slots)
        if sized is None:
            break
        if incumbent.objective == "max-min":
            level = _least_capacity(s, groups(s, goal, slots), sized.design, level)
        candidate = sized
        helped = incumbent.offer(candidate)
        moved = assign(s, replace(goal, level=level), sized.built, sized.design)
        helped |= incumbent.offer(moved)
        if np.array_equal(moved.slots, slots) or not helped or incumbent.done:
            break
        slots = moved.slots
    return candidate


def _size(
    incumbent: Incumbent, goal: MasterProblem, built: Mask, slots: Points
) -> Candidate | None:
    s, rows, clock = incumbent.s, groups(incumbent.s, goal, slots), incumbent.clock()
    site, fair = s.pairs.site[rows[:, 0]], incumbent.objective == "max-min"
    built, incumbent.last_watt_price = built.copy(), 0.0
    built[s.pairs.site[slots]] = True
    design = s.smallest(lit=not s.pooled)
    if not len(site):
        return Candidate(built, design, slots)

    found = pricing.cheapest(s, rows, goal.level, Clock())
    if np.isinf(found.score).any():
        return None
    design[:, site] = found.design
    frame = sharing.Frame(s, goal, built, site, rows)
    if fair:
        if not frame.affords(design[:2, site]):
            return (
                None if not goal.rows.reward_spending else _shared(incumbent, frame, design, slots)
            )
        design[:, site] = _raised(frame, found.design, clock)
    if s.pooled:
        level = _least_capacity(s, rows, design, goal.level) if fair else goal.level
        design[2, site] = _gain_for(frame, design[:, site], level)
    if (s.pooled and not frame.powers(design[2, site])) or goal.rows.reward_spending:
        return _shared(incumbent, frame, design, slots)
    return Candidate(built, design, slots)


def _shared(
    incumbent: Incumbent, frame: sharing.Frame, design: Floats, slots: Points
) -> Candidate | None:
    """The plan whose money and watts are shared out together, then made whole."""
    s, fair, site = incumbent.s, incumbent.objective == "max-min", frame.site
    shared = sharing.share(frame, design[:, site], incumbent.clock(), fair=fair)
    if shared is None:
        return None
    (a, p, gain), incumbent.last_watt_price = shared
    level = frame.goal.level
    if fair:
        most = float(s.ceilings[frame.rows[frame.rows != NO_PAIR]].min())
        least = p if frame.goal.rows.reward_spending else s.least[1, site]

        def counts(level: float) -> Floats:
            return np.array([a, np.maximum(_passive_for(frame, a, gain, level), least)])

        level = _highest(lambda x: frame.affords(counts(x)), 0.0, most)
        a, p = counts(level)
    else:
        need = _passive_for(frame, a, gain, level)
        p = np.maximum(need, p) if frame.goal.rows.reward_spending else need
    if (p > s.most_passive(site, a)).any():
        return None
    powered = _powered(frame, np.array([a, p]), level, fair=fair)
    return Candidate(frame.built, _placed(design, site, powered), slots)


def polish(incumbent: Incumbent, goal: MasterProblem, candidate: Candidate) -> None:
    """Under a pool, give the counts of `candidate` exactly the watts that its level needs."""
    s, rows = incumbent.s, groups(incumbent.s, goal, candidate.slots)
    if s.pooled and goal.kind != "sum" and len(rows):
        frame = sharing.Frame(s, goal, candidate.built, s.pairs.site[rows[:, 0]], rows)
        counts, fair = candidate.design[:2, frame.site], incumbent.objective == "max-min"
        powered = _powered(frame, counts, 0.0 if fair else goal.level, fair=fair)
        incumbent.offer(candidate._replace(design=_placed(candidate.design, frame.site, powered)))


def _powered(frame: sharing.Frame, counts: Floats, level: float, *, fair: bool) -> Floats:
    """`counts` with the least watts for `level`, or if `fair` for the highest the pool feeds."""
    design = np.array([*counts, frame.s.gain_range(frame.site, counts[0])[1]])
    if frame.s.pooled:
        if fair:
            capacity = frame.s.capacity(frame.rows, frame.site[:, None], *design[:, :, None])
            most = capacity[frame.rows != NO_PAIR].min()
            level = _highest(lambda x: frame.powers(_gain_for(frame, design, x)), level, most)
        design[2] = _gain_for(frame, design, level)
    return design


def _placed(design: Floats, site: Points, part: Floats | list[Floats]) -> Floats:
    design = design.copy()
    design[:, site] = part
    return design


def _raised(frame: sharing.Frame, design: Floats, clock: Clock) -> Floats:
    """The designs of highest least capacity that the money buys, were there no pool."""
    s, rows, n = frame.s, frame.rows, len(frame.rows)
    low, high = frame.goal.level, float(s.ceilings[rows[rows != NO_PAIR]].min())
    batch = int(np.clip(_BATCH // rows.size, 1, 16))
    reach, opening = frame.goal.level, s.pairs.opening_cost[frame.site].sum()
    for number in range(200):
        capacity = s.capacity(rows, frame.site[:, None], *design[:, :, None])
        low = max(low, float(capacity[rows != NO_PAIR].min()))
        if high - low < 1e-8 or (clock.left <= 0 and (reach - low < 0.02 or number > 8) and number):
            break
        # Elements cost twice as much for about each 2 bit/s/Hz, which says where to look.
        spent = s.cost(frame.site, *design[:2]).sum() - opening
        spare = max(s.network.budget - opening, 0) / spent if spent > 0 else math.inf
        reach = min(low + 3 * math.log2(max(spare, 1)) + 0.002 * 2**number, high)
        # Counts are whole, so near the end a step past the level reached often settles it.
        levels = np.linspace(low + 5e-9, reach, batch + 2)[int(batch < 4 and number % 4 < 3) : -1]
        found = pricing.cheapest(s, np.tile(rows, (len(levels), 1)), levels.repeat(n), Clock())
        for level, each in zip(levels, np.split(found.design, len(levels), axis=1), strict=True):
            if not frame.affords(each[:2]):
                high = reach = level
                break
            low, design = level, each
    return design


def _least_capacity(s: Surfaces, rows: Points, design: Floats, default: float) -> float:
    pair = rows[rows != NO_PAIR]
    site = s.pairs.site[pair]
    return float(s.capacity(pair, site, *design[:, site]).min()) if len(pair) else default


def _passive_for(frame: sharing.Frame, a: Floats, gain: Floats, level: float) -> Floats:
    s, site = frame.s, frame.site
    need = s.link(frame.rows, site[:, None], gain[:, None]).need(a[:, None], snr_for(level))
    need = np.where(frame.rows == NO_PAIR, 0, need).max(axis=1)
    return np.maximum(-s.whole_tiles(site, -need), s.least[1, site])


def _gain_for(frame: sharing.Frame, design: Floats, level: float) -> Floats:
    a, p, gain = design[:, :, None]
    link = frame.s.link(frame.rows, frame.site[:, None], gain)
    return np.where(frame.rows == NO_PAIR, 0, least_gain(link, a, p, snr_for(level))).max(axis=1)


def _highest(holds: Callable[[float], bool], low: float, high: float) -> float:
    while high - low > 1e-10:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def settle_sum(incumbent: Incumbent, goal: MasterProblem, built: Mask, design: Floats) -> None:
    """Assign the users and share out the money and watts again, while that helps."""
    s, before = incumbent.s, -math.inf
    candidate = assign(s, goal, built, design)
    incumbent.offer(candidate)
    for width in (1.0, 0.3, 0.3, 0.3):
        rows = groups(s, goal, candidate.slots)
        site = s.pairs.site[rows[:, 0]]
        if incumbent.done or not len(site):
            return
        if not goal.rows.reward_building:
            built = np.isin(np.arange(s.count), site)
        frame = sharing.Frame(s, goal, built, site, rows)
        shared = sharing.share(frame, candidate.design[:, site], incumbent.clock(), width=width)
        if shared is None:
            return
        slots, design = candidate.slots, _placed(s.smallest(lit=not s.pooled), site, shared[0])
        candidate = assign(s, goal, built, design)
        incumbent.offer(candidate)
        score = incumbent.score_of(candidate)
        if np.array_equal(candidate.slots, slots) or 4 * (score - before) < incumbent.score - score:
            return
        before = score
