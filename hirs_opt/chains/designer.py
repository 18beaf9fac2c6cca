"""`chain`: search the given route or all of them, and compare the answer with simpler ones."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hirs_opt.chains import check
from hirs_opt.chains.result import Chain
from hirs_opt.chains.route import Atlas, Routes
from hirs_opt.chains.screening import Screen
from hirs_opt.chains.search import Candidates, ChainGoal, Search, SearchResult
from hirs_opt.errors import InfeasibleError, InputError, SolverError, shown
from hirs_opt.io import units
from hirs_opt.ndarrays import Points
from hirs_opt.network import reach
from hirs_opt.network.driver import SECONDS_ASIDE, Task
from hirs_opt.network.network import Network
from hirs_opt.problems import table
from hirs_opt.solvers.outcome import Clock

MOST_REFLECTIONS = 16
_USUAL_REFLECTIONS = 3
_WARM_GAP, _WARM_ROUNDS = 0.1, 500
"""Where the search of short routes ends, as it need only give the long ones a cutoff. Fifty nearly
equal sites reach that gap in some 200 rounds."""
_TIE, _TIE_ROUNDS = 1e-12, 50
"""Levels this close are equal. One route's best design is found in far fewer rounds than these."""


def chain(
    network: Network,
    user: str,
    *,
    through: Sequence[str] | None = None,
    max_reflections: int | None = None,
    target_capacity: float | None = None,
    gap: float | None = None,
    time_limit: float | None = 300,
    baselines: bool = True,
) -> Chain:
    """The best counts and α for each surface on the way to `user`, on the network's budget.

    `through` names the sites in order. Without it the route is chosen too, with at most
    `max_reflections` surfaces (3). With `target_capacity`, the cheapest chain that reaches it.
    The search stops once its bound is within `gap`: bit/s/Hz, or a share of the cost. On Ctrl-C,
    the `KeyboardInterrupt` has the best chain so far as `chain`.
    """
    clock, atlas = Clock(time_limit), Atlas(network, user)
    target, notes = read_target(network, target_capacity)
    gap = None if gap is None else units.real("gap", gap)
    goal = ChainGoal(target, gap, atlas.surfaces.cost_step)
    longest = _USUAL_REFLECTIONS if through is None else MOST_REFLECTIONS
    if max_reflections is not None:
        longest = units.count("max_reflections", max_reflections, 1, MOST_REFLECTIONS)
    if through is None:
        task = ChainTask(atlas, goal, _within_reach(atlas, longest), notes=notes)
    else:
        sites = atlas.through(through)
        if len(sites) > longest:
            raise InputError(
                f"through names {len(sites)} sites, and max_reflections is {longest}. Name fewer."
            )
        task = ChainTask(atlas, goal, len(sites), sites, notes)
    return task.run(clock, baselines=baselines)


def read_target(network: Network, target: float | None) -> tuple[float | None, list[str]]:
    """The capacity to reach, which is the network's if all its users must, and any warning."""
    if target is not None:
        return table.read_target(target), []
    if (network.serves_all and network.needs_target) or network.target_capacity is None:
        return network.target_capacity, []
    return None, [
        f"The network's target_capacity has no effect on a chain under {network.objective!r}. "
        "For the cheapest chain, give the chain its own."
    ]


def _within_reach(atlas: Atlas, longest: int) -> int:
    """The most surfaces that a route may have. Some route must have no more."""
    network, name = atlas.network, shown(atlas.user_name)
    route = reach.shortest_routes(network, [atlas.user]).get(atlas.user)
    if route is None:
        why = "the sites that see it are cut off from the base station, and from all that see that"
        raise InfeasibleError(
            f"No route reaches {name}, whatever max_reflections: "
            f"{why if atlas.last_hops.gain.any() else 'no site sees it'}. Add a site."
        )
    for key, most in (("max_reflections", longest), ("max_sites", network.max_sites)):
        if most is not None and most < len(route):
            raise InfeasibleError(
                f"No route reaches {name} within {key} = {most}. Raise it: the shortest has "
                f"{len(route)} surfaces, through {', '.join(map(shown, route))}.",
                [key],
            )
    return min(longest, network.max_sites or longest, len(network.sites))


@dataclass(frozen=True)
class ChainTask(Task[Chain]):
    """A goal on any route of up to `longest` surfaces, or on the one through `sites`."""

    noun = "chain"

    atlas: Atlas
    goal: ChainGoal
    longest: int
    sites: Points | None = None
    notes: Sequence[str] = ()
    """Warnings on the request, which the chain carries."""

    @property
    def saving(self) -> bool:
        return self.goal.target is not None

    def search(self, clock: Clock) -> tuple[Chain | None, bool]:
        search = Search(self.goal, clock)
        if self.sites is None and self.longest > _USUAL_REFLECTIONS:
            self._warm_start(search, clock)
        with self.on_interrupt(lambda: self._certified(search.result(timed_out=True), clock)):
            screen = Screen(self.atlas, self.longest, self.goal.snr, self.sites)
            found = search.run(screen.candidates(lambda: search.cutoff))
        if found.design is None and found.bound < math.inf and not found.timed_out:
            raise SolverError(
                "No chain was found, and none is ruled out: a limit or the target is met only to "
                "within rounding. Change it slightly."
            )
        with self.on_interrupt(lambda: self._certified(found._replace(timed_out=True), clock)):
            found = self._on_strongest_feed(found, clock)
        return self._certified(found, clock), found.timed_out

    def _on_strongest_feed(self, found: SearchResult, clock: Clock) -> SearchResult:
        """The same sites from the strongest base station that does as well."""
        if found.route is None or found.design is None:
            return found
        level = float(self.goal.level(found.design)[0]) + _TIE
        for rank in range(found.route.rank[0]):
            route = Candidates(self.atlas.routes(found.route.sites, rank), math.inf)
            tie = Search(self.goal, clock, below=level).run(iter([route]), _TIE_ROUNDS)
            found = found._replace(timed_out=found.timed_out or not clock.left)
            if tie.design is not None:
                return found._replace(route=tie.route, design=tie.design)
        return found

    def _warm_start(self, search: Search, clock: Clock) -> None:
        """Long routes are slow to list, and a good short one rules many of them out."""
        short = Search(replace(self.goal, gap=_WARM_GAP), clock)

        def without_bound() -> Chain | None:  # That of the short routes says nothing of the rest.
            return self._certified(short.result(timed_out=True)._replace(bound=-math.inf), clock)

        with self.on_interrupt(without_bound):
            screen = Screen(self.atlas, _USUAL_REFLECTIONS, self.goal.snr)
            short.run(screen.candidates(lambda: short.cutoff), _WARM_ROUNDS)
            if short.incumbent is not None:
                search.offer(*short.incumbent)

    def _certified(self, found: SearchResult, clock: Clock) -> Chain | None:
        if found.route is None or found.design is None:
            return None
        result = check.certify(
            self.atlas,
            found.route.take(0),
            found.design.counts[:, 0],
            found.design.alpha[:, 0],
            bound=self.goal.value(found.bound),
            timed_out=found.timed_out,
            seconds=clock.elapsed,
            target=self.goal.target,
        )
        return replace(result, warnings=(*result.warnings, *self.notes))

    def restrictions(self, answer: Chain, clock: Clock) -> Iterator[tuple[str, Self, Clock]]:
        atlas, seconds = self.atlas, min(clock.limit / 10, SECONDS_ASIDE)
        keys, exact = atlas.surfaces, replace(self, goal=replace(self.goal, gap=None))
        yield "single_site", replace(exact, sites=None, longest=1), Clock(seconds)
        yield "all_passive", exact._with_keys(most_active=0 * keys.most_active), Clock(seconds)

        sites, paid = atlas.through(answer.through), keys.passive_cost > 0
        share = np.where(paid, atlas.network.budget / max(paid[sites].sum(), 1), np.inf)
        own = replace(self, longest=len(sites), sites=sites)
        yield "equal_split", own._with_keys(budget=np.minimum(keys.budget, share)), Clock(seconds)

    def _with_keys(self, **keys: object) -> Self:
        """The same task, with these fields of every surface changed."""
        atlas = copy.copy(self.atlas)
        atlas.surfaces = atlas.surfaces._replace(**keys)
        return replace(self, atlas=atlas)

    def why_none(self, clock: Clock) -> InfeasibleError:
        """Where the target is the cause, find how far the budget does go."""
        name, budget = shown(self.atlas.user_name), self.atlas.network.budget
        if (target := self.goal.target) is not None:
            try:
                best = replace(self, goal=ChainGoal()).solve(Clock(min(clock.left, SECONDS_ASIDE)))
            except SolverError:  # The proof stands without this advice.
                return _short(target, name, budget, None)
            if best is not None:
                return _short(target, name, budget, best)
        if self.sites is not None and (error := _too_much(self.atlas, self.sites)):
            return error
        which = "No route" if self.sites is None else "No design of this route"
        return InfeasibleError(
            f"{which} to {name} fits the budget of {budget:.10g} and the sites' own limits, with "
            "at least one element on each surface. Raise the budget, or a limit.",
            ["budget"],
        )


def _short(target: float, name: str, budget: float, best: Chain | None) -> InfeasibleError:
    most = best.capacity if best and best.status == "optimal" else None
    advice = "" if most is None else f": the most is {most:.6f} bit/s/Hz"
    return InfeasibleError(
        f"target_capacity {target:.9g} cannot be reached for {name} within the budget of "
        f"{budget:.10g}{advice}. Lower the target, or raise the budget.",
        ["target", "budget"],
        most,
    )


def _least_counts(route: Routes) -> list[float]:
    """The fixed counts, and a tile of the cheaper kind at each surface that would be empty."""
    pairs = []
    for s in route.surfaces:
        a, p = s.least_active, s.least_passive
        cheap = s.active_cost * s.tile_size + s.supply_cost < s.passive_cost * s.tile_size
        if a + p == 0:
            active = s.most_passive == 0 or (cheap and s.most_active * s.amplification_power > 0)
            a, p = s.tile_size * active, s.tile_size * (not active)
        pairs.append((a, p))
    return [count for kind in zip(*pairs, strict=True) for count in kind]


def _too_much(atlas: Atlas, sites: Points) -> InfeasibleError | None:
    """The error for a route on which even the smallest design breaks a limit."""
    route = atlas.routes(*atlas.feeds_of(sites[None])).take(-1)  # The weakest draws the least.
    for site, s in zip(sites, route.surfaces, strict=True):
        if s.most_active + s.most_passive == 0:
            return InfeasibleError(
                f"The site {shown(atlas.names[site])} has n_active and n_passive of 0, so it "
                "passes nothing on. Raise one of them, or choose other sites.",
                ["fixed_counts"],
            )
    alpha = np.array([s.alpha_min for s in route.surfaces])
    for name, reason in check.violations(
        atlas, route, np.array(_least_counts(route)), alpha
    ).items():
        names = ", ".join(shown(atlas.names[site]) for site in sites)
        start = "The budget is too small for" if name == "budget" else f"{name!r} rules out"
        remedy = "Raise that limit, or choose other sites."
        if name == "conservation":
            remedy = 'Lower the counts, or drop that constraint from build(network, "chain", …).'
        return InfeasibleError(
            f"{start} the route through {names}: with the fewest elements, {reason}. {remedy}",
            [name],
        )
    return None
