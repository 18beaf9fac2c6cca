"""The editable chain: solved by the chain's own search where that can read it, and else by SCIP."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from hirs_opt.chains import check, designer, general, reading
from hirs_opt.chains.result import Chain
from hirs_opt.chains.route import Atlas
from hirs_opt.chains.search import Candidates, Found, Goal, Search
from hirs_opt.chains.statement import design_of, statement
from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.editing import route as editing
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError, SolverError
from hirs_opt.network.network import Network
from hirs_opt.solvers import rows
from hirs_opt.solvers.outcome import Clock, Outcome

_SECONDS, _SOLVER_SECONDS = 300, 60
"""The time limits of the search and of a general solver, where the user gives none."""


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
        self.atlas, self.network, self.route = atlas, atlas.network, atlas.routes(sites[None])
        self.aim, self._notes = "capacity" if target is None else "cost", notes
        self._target, names = target, [atlas.names[site] for site in sites]
        m = statement(self.route.take(0), names, atlas.user_name, target)
        super().__init__(PyomoForm(m, "scip"))
        named = (m.component(name) for name in (*reading.QUANTITIES, "capacity"))
        self._as_built = [(part, part.expr) for kind in named for part in kind.values()]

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
        return reader.read(self.route, self.form.rows())

    @contextmanager
    def as_one_model(self) -> Iterator[list[tuple[Any, Any]]]:
        (strongest,) = general.seeds(self._read().route, Clock(), 1)
        yield general.sizes(self.form.native, strongest)

    def stop_within(self, gap: float | None) -> None:
        self._gap = gap

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        read = self._read()
        if solver is None:
            return self._search_first(read, clock)
        best, clock = general.Incumbent(self.form, self._gap), _limited(clock, _SOLVER_SECONDS)
        ladder = [*general.seeds(read.route, clock, 1), *general.scales(read.route)]
        return best.improve(read.route, best.ranked(ladder, clock), clock, solver)

    def _search_first(self, read: reading.Reading, clock: Clock) -> Outcome:
        own = _limited(clock, _SECONDS)
        found = _search(read, self._gap, own if read.is_exact else Clock(own.left / 2))
        if found is None:
            return Outcome("infeasible")
        bound = read.bound(found.bound)
        design, brief = None if bound is None else found.design, Clock(min(clock.left, 10))
        if design is not None and general.completes(self.form, design, brief):
            endless = design.counts.max() > 0.99 * MAX_ELEMENTS and read.goal == Goal()
            if endless and not self.form.intact("budget"):
                return Outcome("unbounded")
            return Outcome("time_limit" if found.timed_out else "solved", True, bound)

        # Some edit is beyond the search, whose bound still holds.
        best, clock = general.Incumbent(self.form, self._gap), _limited(clock, _SOLVER_SECONDS)
        first = [] if found.design is None else [found.design]
        seeds = general.seeds(read.route, Clock(clock.left / 4), 12)
        ladder = best.ranked([*first, *seeds, *general.scales(read.route)], clock)
        for design in (ladder[0], *seeds):
            best.offer(design)
        added = [variable for variable in self.form.added_variables() if not variable.fixed]
        outcome = best.improve(
            read.route, ladder, Clock(0.7 * clock.left) if added else clock, None
        )
        if outcome.timed_out and not outcome.has_solution:
            raise SolverError(
                f"No chain was found within the time limit of {clock.limit:g} s. Raise it."
            )
        if outcome.has_solution and added:
            self._polish(best, added, clock)
        bounds = [end for end in (bound, outcome.bound) if end is not None]
        return replace(outcome, bound=(min if self.is_maximising() else max)(bounds, default=None))

    def _polish(self, best: general.Incumbent, added: list[Any], clock: Clock) -> None:
        """With the user's own variables held, the search can often read every row."""
        moves = [(None, 0), *((v, step) for v in added if v.is_integer() for step in (1, -1))]
        with ExitStack() as undo:
            for variable in added:
                variable.fix()
                undo.callback(variable.unfix)
            for variable, step in moves:
                while clock.left:
                    score = best.score
                    if variable is not None:
                        variable.set_value(rows.nearest(variable, variable.value + step))
                    found = _search(self._read(), self._gap, clock)
                    best.offer(None if found is None else found.design)
                    if best.score <= score or variable is None:
                        break

    def report(self, outcome: Outcome, clock: Clock) -> Chain:
        form = self.form
        custom = form.is_custom() or form.is_rewritten(self.aim)
        lifted = {name for name in form.built if not form.intact(name)}
        if form.is_rewritten("cost"):
            lifted.add("budget")
        result = check.certify(
            self.atlas,
            self.route.take(0),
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


def _search(read: reading.Reading, gap: float | None, clock: Clock) -> Found | None:
    """The best design within the rows that were read, or None where it is proven that none is."""
    if read.is_empty:
        return None
    goal = replace(read.goal, gap=gap) if read.goal else Goal(gap=0.1)
    found = Search(goal, clock).run(iter([Candidates(read.route, math.inf)]))
    too_weak = goal.target is None and goal.value(found.bound) < read.least_capacity
    return None if found.bound == math.inf or too_weak else found
