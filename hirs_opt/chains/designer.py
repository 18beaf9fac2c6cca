"""`chain`: search the given route or all of them, and compare the answer with simpler ones."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hirs_opt.chains import check
from hirs_opt.chains.result import Chain
from hirs_opt.chains.route import Atlas, Route
from hirs_opt.chains.screening import Screen
from hirs_opt.chains.search import Found, Goal, Search, cost_step
from hirs_opt.errors import InfeasibleError, InputError, SolverError, shown
from hirs_opt.io import units
from hirs_opt.ndarrays import Points
from hirs_opt.network import reach
from hirs_opt.network.baselines import Baseline, compare
from hirs_opt.network.network import Network
from hirs_opt.solvers.outcome import Clock

MOST_REFLECTIONS = 16
_USUAL_REFLECTIONS = 3
_SECONDS_ASIDE = 10.0
"""The most that a baseline, or the advice in an error, may take."""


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
    goal = Goal(target, None if gap is None else units.real("gap", gap), cost_step(atlas.surfaces))
    longest = _USUAL_REFLECTIONS if through is None else MOST_REFLECTIONS
    if max_reflections is not None:
        longest = units.count("max_reflections", max_reflections, 1, MOST_REFLECTIONS)
    if through is None:
        task = Task(atlas, goal, _within_reach(atlas, longest))
    else:
        sites = atlas.through(through)
        if len(sites) > longest:
            raise InputError(
                f"through names {len(sites)} sites, and max_reflections is {longest}. Name fewer."
            )
        task = Task(atlas, goal, len(sites), sites)

    result = task.solve(clock)
    if result is None:
        raise task.explained(clock)
    result = replace(result, warnings=(*result.warnings, *notes))
    try:
        compared = _baselines(task, result, clock.limit / 10) if baselines else {}
    except KeyboardInterrupt as stop:
        vars(stop)["chain"] = result
        raise
    return replace(result, baselines=compared)


def read_target(network: Network, target: float | None) -> tuple[float | None, list[str]]:
    """The capacity to reach, which is the network's own under min-cost, and any warning."""
    if target is not None:
        return units.real("target_capacity", target, high=500), []
    if network.objective == "min-cost" or network.target_capacity is None:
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
class Task:
    """A goal on any route of up to `longest` surfaces, or on the one through `sites`."""

    atlas: Atlas
    goal: Goal
    longest: int
    sites: Points | None = None

    def solve(self, clock: Clock) -> Chain | None:
        """The chain, or None where it is proven that there is none."""
        search = Search(self.goal, clock)
        try:
            if self.sites is None and self.longest > _USUAL_REFLECTIONS:
                # Long routes are slow to list, and a good short one rules many of them out.
                search = Search(replace(self.goal, gap=0.1), Clock(clock.left / 3))
                short = self._run(search, _USUAL_REFLECTIONS)
                search = Search(self.goal, clock)
                if short.route is not None and short.design is not None:
                    search.offer(short.route, short.design)
            found = self._run(search, self.longest)
        except KeyboardInterrupt as stop:
            found = search.so_far(timed_out=True)
            if search.clock is not clock:  # The bound on the short routes says nothing of the rest.
                found = found._replace(bound=-math.inf)
            vars(stop)["chain"] = self._certified(found, clock)
            raise
        if found.design is None and found.timed_out:
            raise SolverError(
                f"No chain was found within the time limit of {clock.limit:g} s. Raise it."
            )
        if found.design is None and found.bound < math.inf:
            raise SolverError(
                "No chain was found, and none is ruled out: a limit or the target is met only to "
                "within rounding. Change it slightly."
            )
        return self._certified(found, clock)

    def _run(self, search: Search, longest: int) -> Found:
        screen = Screen(self.atlas, longest, self.goal.snr, self.sites)
        return search.run(screen.candidates(lambda: search.cutoff))

    def _certified(self, found: Found, clock: Clock) -> Chain | None:
        if found.route is None or found.design is None:
            return None
        return check.certify(
            self.atlas,
            found.route.take(0),
            found.design.counts[:, 0],
            found.design.alpha[:, 0],
            bound=self.goal.value(found.bound),
            timed_out=found.timed_out,
            seconds=clock.elapsed,
            target=self.goal.target,
        )

    def restricted(self, **keys: object) -> "Task":
        """The same task, with these fields of every surface changed."""
        atlas = copy.copy(self.atlas)
        atlas.surfaces = atlas.surfaces._replace(**keys)
        return replace(self, atlas=atlas)

    def explained(self, clock: Clock) -> InfeasibleError:
        """Why there is no chain. Where the target is the cause, find how far the budget goes."""
        name, budget = shown(self.atlas.user_name), self.atlas.network.budget
        if (target := self.goal.target) is not None:
            try:
                best = replace(self, goal=Goal()).solve(Clock(min(clock.left, _SECONDS_ASIDE)))
            except KeyboardInterrupt as stop:
                vars(stop)["chain"] = None  # That one misses the target.
                raise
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


def _least_counts(route: Route) -> list[float]:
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
    route = atlas.routes(sites[None]).take(0)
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


def _baselines(task: Task, result: Chain, seconds: float) -> dict[str, Baseline]:
    atlas, exact = task.atlas, replace(task, goal=replace(task.goal, gap=None))
    keys, sites = atlas.surfaces, atlas.through(result.through)
    paid = keys.passive_cost > 0
    share = np.where(paid, atlas.network.budget / max(paid[sites].sum(), 1), np.inf)
    tasks = {
        "single_site": replace(exact, sites=None, longest=1),
        "all_passive": exact.restricted(most_active=0 * keys.most_active),
        "equal_split": replace(task, longest=len(sites), sites=sites).restricted(
            budget=np.minimum(keys.budget, share)
        ),
    }
    seconds = min(seconds, _SECONDS_ASIDE)
    value, saving = result.objective_value, result.objective == "cost"
    return {
        name: compare(value, partial(other.solve, Clock(seconds)), saving=saving)
        for name, other in tasks.items()
    }
