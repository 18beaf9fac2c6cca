"""The editable chain: solved by the chain's own search where that can read it, and else by SCIP."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import Any

from hirs_opt.chains import check, designer, general, reading
from hirs_opt.chains.reading import RelaxedSearch
from hirs_opt.chains.result import Chain
from hirs_opt.chains.route import Atlas, Routes
from hirs_opt.chains.statement import design_of, feeds_in, statement
from hirs_opt.editing import route as editing
from hirs_opt.editing.pyomo_form import PyomoForm, held
from hirs_opt.errors import InputError, SolverError
from hirs_opt.network.feed_choice import choose, rank_in
from hirs_opt.network.network import Network
from hirs_opt.solvers import rows
from hirs_opt.solvers.outcome import Clock, Outcome

_SECONDS, _SOLVER_SECONDS = 300, 60
"""The time limits of the search and of a general solver, where the user gives none."""
_FIRST_ROUNDS = 30
"""Of a search that cannot read every edit, before its design is tried on them. It is then close."""
_TURNS = ((200, 200), (5000, 2000))
"""SCIP's nodes and the search's rounds, in turns. SCIP finds designs that meet every edit, and the
search has the better bound, so neither should wait for the other. SCIP then has no limit."""
_POLISHING_ROUNDS = 100
"""Of each search with the user's variables held. Later rounds would only move its bound."""
_SEEDS = 12
"""Designs for SCIP to start from. Each is a fifth cheaper, so together they span a decade."""


def build(
    network: Network,
    user: str | None = None,
    through: Sequence[str] | None = None,
    target_capacity: float | None = None,
) -> "ChainRoute":
    if user is None or through is None:
        raise InputError(
            'A chain\'s model needs a user and its sites, such as user="yard", '
            'through=["roof", "gate"]. For the best route, see chain(network, user).through.'
        )
    return ChainRoute(
        Atlas(network, user), through, *designer.read_target(network, target_capacity)
    )


class ChainRoute(editing.Route[Chain]):
    title = "Chain"
    exposed = ("network",)
    _gap: float | None = None
    meanings = {  # noqa: RUF012
        "n_active": "active elements at each site",
        "n_passive": "passive elements at each site",
        "has_active": "1 if the site has any active element",
        "alpha": "α, the amplitude gain of a site's active elements",
        "snr": "mean signal over mean noise, at the user",
        "gain_sum": "Σα² over a site's active elements",
        "site_cost": "what each site costs, opening included",
        "cost": "what the chain costs",
        "amplification_power": "the watts that a site's amplifiers put out",
        "element_output": "the watts that one of them puts out",
        "passed_on": "the share of a site's output that the next surface receives",
        "capacity": "log2(1 + snr), in bit/s/Hz",
        "budget": "cost ≤ budget",
        "alpha_min": "α ≥ alpha_min",
        "alpha_max": "α ≤ alpha_max",
        "power": "each site's amplification power ≤ its limit",
        "conservation": "no hop delivers more power than is sent",
        "site_budget": "a site's cost ≤ its own budget",
        "max_elements": "a site's elements ≤ max_elements",
        "element_power": "each element's output ≤ max_element_power",
        "static_power": "a site's static power ≤ max_static_power",
        "pool": "all amplification power ≤ total_amplification_power",
        "fixed_counts": "the counts that the sites' keys give",
        "target": "capacity ≥ target_capacity",
    }

    def __init__(
        self, atlas: Atlas, through: Sequence[str], target: float | None, notes: list[str]
    ) -> None:
        sites = atlas.through(through)
        self.atlas, self.network = atlas, atlas.network
        self.route = routes = atlas.routes(*atlas.feeds_of(sites[None]))
        """Once for each base station that can feed it."""
        self.aim, self._notes = "capacity" if target is None else "cost", notes
        self._target, names = target, [atlas.names[site] for site in sites]
        stations = [self.network.base_stations[atlas.station(routes.take(k))] for k in routes.rank]
        m = statement(
            routes, [station.name for station in stations], names, atlas.user_name, target
        )
        super().__init__(PyomoForm(m, "scip"))
        named = (m.component(name) for name in (*reading.QUANTITIES, "capacity"))
        self._as_built = [(part, part.expr) for kind in named for part in kind.values()]

    def _fed(self) -> Routes:
        """The route from the base station that the variables name, as a batch of one."""
        return self.route.take([rank_in(feeds_in(self.form.native))])

    def _read(self) -> reading.Reading:
        m = self.form.native
        if any(part.expr is not built for part, built in self._as_built if part is not m.capacity):
            raise InputError(
                f"{', '.join(reading.QUANTITIES)} state the physics, and cannot be rewritten. "
                "Add a constraint on an expression of your own."
            )
        whole = (v for kind in (m.n_active, m.n_passive, m.has_active) for v in kind.values())
        if not all(variable.is_integer() for variable in whole):
            raise InputError("A chain's counts are whole numbers. Leave their domains as they are.")
        if m.snr.fixed:
            raise InputError('The SNR follows from the design. Use m.fix("snr", …), or a floor.')
        reader = reading.Reader(m, [part for part, built in self._as_built if part.expr is built])
        return reader.read(self._fed(), self.form.rows())

    @contextmanager
    def as_one_model(self) -> Iterator[list[tuple[Any, Any]]]:
        (strongest,) = general.seeds(self._read().route, Clock(), 1)
        yield general.sizes(self.form.native, strongest)

    def stop_within(self, gap: float | None) -> None:
        self._gap = gap

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        """Solve from each base station in turn, and keep the best. The strongest wins a tie."""
        form, feeds = self.form, feeds_in(self.form.native)
        if not feeds:
            return self._from_one_station(clock, solver)
        sign, outcomes = 1 if self.is_maximising() else -1, list[Outcome]()
        score, best = -math.inf, None
        for rank in range(len(feeds)):
            choose(feeds, rank)
            share = clock if clock.limit == math.inf else Clock(clock.left / (len(feeds) - rank))
            try:
                with held(feeds):
                    outcome = self._from_one_station(share, solver)
            except SolverError:
                if share.left:
                    raise
                outcome = Outcome("time_limit")
            if outcome.stop == "unbounded":
                return outcome
            if outcome.has_solution and sign * form.objective_value() > score:
                score, best = sign * form.objective_value(), form.snapshot()
            if outcome.stop != "infeasible":
                outcomes.append(outcome)
        timed_out = any(each.timed_out for each in outcomes)
        if best is None:
            if timed_out:
                raise _out_of_time(clock)
            return outcomes[0] if outcomes else Outcome("infeasible")
        form.restore(best)
        weakest = max(math.inf if each.bound is None else sign * each.bound for each in outcomes)
        bound = sign * weakest if weakest < math.inf else None
        return Outcome("time_limit" if timed_out else "solved", True, bound)

    def _from_one_station(self, clock: Clock, solver: Any) -> Outcome:
        read = self._read()
        if solver is None:
            return self._search_first(read, clock)
        best = general.BestDesign(self.form, self._gap)
        clock = _limited(clock, _SOLVER_SECONDS)
        ladder = [*general.seeds(read.route, clock, 1), *general.scales(read.route)]
        return _ended(best.improve(read.route, best.ranked(ladder, clock), clock, solver), clock)

    def _search_first(self, read: reading.Reading, clock: Clock) -> Outcome:
        """The search's design, if the model accepts it, and else SCIP's."""
        best = general.BestDesign(self.form, self._gap)
        search = RelaxedSearch(read, self._gap, _limited(clock, _SECONDS))
        search.run(math.inf if read.is_exact else _FIRST_ROUNDS)
        if not (read.is_exact or search.is_infeasible) and self._accepts(search):
            best.offer(search.design)
            search.run(math.inf)
        if search.is_infeasible:
            return Outcome("infeasible")
        if self._accepts(search):
            if search.is_endless and not self.form.intact("budget"):
                return Outcome("unbounded")
            return _ended(Outcome("solved", True, search.bound), search.clock)

        if search.clock.left:
            search.clock = _limited(clock, _SOLVER_SECONDS)
        outcome = self._take_turns(search, best)
        bounds = [bound for bound in (search.bound, outcome.bound) if bound is not None]
        tightest = (min if self.is_maximising() else max)(bounds, default=None)
        return _ended(replace(outcome, bound=tightest), search.clock)

    def _accepts(self, search: RelaxedSearch) -> bool:
        """Whether the search has the model's objective, and a design that meets every edit."""
        if search.read.goal is None or search.design is None:
            return False
        return general.completes(self.form, search.design, search.clock)

    def _take_turns(self, search: RelaxedSearch, best: general.BestDesign) -> Outcome:
        """Alternate between SCIP and the search, until SCIP stops short of its node limit."""
        route, clock = search.read.route, search.clock
        first = [] if search.design is None else [search.design]
        seeds = general.seeds(route, clock, _SEEDS)
        ladder = best.ranked([*first, *seeds, *general.scales(route)], clock)
        for design in (ladder[0], *seeds):
            best.offer(design)
        added = [variable for variable in self.form.added_variables() if not variable.fixed]
        for nodes, rounds in (*_TURNS, (None, 0)):
            outcome = best.improve(route, ladder, clock, None, nodes)
            if outcome.has_solution and added:
                self._polish(best, added, clock)
            if outcome.stop != "node_limit":
                break
            search.run(rounds)
            best.offer(search.design)
            if search.is_infeasible and best.design is None:
                return Outcome("infeasible")
        return outcome

    def _polish(self, best: general.BestDesign, added: list[Any], clock: Clock) -> None:
        """With the user's own variables held, the search can often read every row.

        Each whole one of them then moves up and down, for as long as that gains.
        """

        def gains() -> bool:
            before, search = best.score, RelaxedSearch(self._read(), self._gap, clock)
            search.run(_POLISHING_ROUNDS)
            best.offer(search.design)
            return best.score > before

        with held(added):
            if clock.left:
                gains()
            for variable, step in product((v for v in added if v.is_integer()), (1, -1)):
                while clock.left:
                    variable.set_value(rows.nearest(variable, variable.value + step))
                    if not gains():
                        break

    def report(self, outcome: Outcome, clock: Clock) -> Chain:
        form = self.form
        custom = form.is_custom() or form.is_rewritten(self.aim)
        lifted = {name for name in form.built if not form.intact(name)}
        if form.is_rewritten("cost"):
            lifted.add("budget")
        result = check.certify(
            self.atlas,
            self._fed().take(0),
            *design_of(form.native),
            bound=outcome.bound,
            timed_out=outcome.timed_out,
            seconds=clock.elapsed,
            target=self._target,
            custom=(self.achieved(), self.is_maximising()) if custom else None,
            dropped=lifted,
        )
        return replace(
            result, values=form.added_values(), warnings=(*result.warnings, *self._notes)
        )


def _limited(clock: Clock, usual: float) -> Clock:
    return Clock(usual) if clock.limit == math.inf else clock


def _out_of_time(clock: Clock) -> SolverError:
    return SolverError(f"No chain was found within the time limit of {clock.limit:g} s. Raise it.")


def _ended(outcome: Outcome, clock: Clock) -> Outcome:
    """Once time is up any step may have been cut short, and the outcome must say so."""
    if outcome.stop in ("infeasible", "unbounded") or (clock.left and not outcome.timed_out):
        return outcome
    if not outcome.has_solution:
        raise _out_of_time(clock)
    return replace(outcome, stop="time_limit")
