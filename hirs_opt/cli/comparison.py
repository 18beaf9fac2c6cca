"""Solve one problem by every route, and set the answer beside the paper's and the baselines."""

from dataclasses import dataclass, field, replace
from typing import Any

from hirs_opt import api, closed_form
from hirs_opt.core.design import GAP
from hirs_opt.core.link import Budget, Link
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InfeasibleError, InputError, SolverError
from hirs_opt.problems import table as routes
from hirs_opt.search import enumeration

_RELIABLE_MINLP = 1e7
_QUICK_SOCP = 20_000
"""The most active elements with which P3's SOCP takes only a few seconds."""
_QUICK_MILP = 2500
"""The most binaries with which the MILP takes only a few seconds."""


@dataclass
class Routes:
    """Each route's result, or the reason that it has none. The first result is the answer."""

    results: dict[str, Result] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)

    @property
    def answer(self) -> Result:
        return next(iter(self.results.values()))

    @property
    def agree(self) -> bool:
        """Whether the optima are equal, and no route's design beats another route's bound."""
        found = self.results.values()
        sign = -1 if self.answer.objective == "cost" else 1
        best = max(sign * result.objective_value for result in found)
        room = GAP * (1 if self.answer.objective.endswith("capacity") else abs(best))
        proofs = [r.objective_value for r in found if r.status == "optimal"]
        proofs += [r.bound for r in found if r.bound is not None]
        return all(sign * proof >= best - room for proof in proofs)


def every_route(s: Scenario, problem: str, options: dict[str, Any]) -> Routes:
    """Solve by each route that applies. The first one's errors are raised; the rest are kept."""
    first = routes.choose(s, problem, None, options)
    problem = routes.read_problem(problem)
    if problem == "p3" and options.get("solver") is None and options["n_active"] > _QUICK_SOCP:
        first = "water-filling"
    found = Routes({first: api.solve(s, problem, first, **options)})
    for method in routes.METHODS[problem]:
        if method == first:
            continue
        if reason := _reason_to_skip(s, problem, method, options):
            found.skipped[method] = reason
            continue
        try:
            found.results[method] = api.solve(s, problem, method, **options)
        except (SolverError, InfeasibleError, InputError) as error:
            found.failed[method] = str(error)
    return found


def _reason_to_skip(s: Scenario, problem: str, method: str, options: dict[str, Any]) -> str:
    if refused := routes.refused_keys(s, problem, method):
        return f"it cannot honour {', '.join(refused)}"
    if options.get("solver") is not None:
        return "a solver was named, so only the route that takes it runs"
    if problem == "p3":
        return f"it is slow above {_QUICK_SOCP:,} elements; ask for it with --method socp" * (
            method == "socp"
        )
    if problem == "p1" and options.get("outage") is not None:
        return "it cannot honour outage"
    if problem == "p1":
        return "it suits small surfaces only; ask for it with --method minlp"
    if method == "minlp" and s.budget > _RELIABLE_MINLP * min(s.active_cost, s.passive_cost):
        return "SCIP's tolerance blurs counts above 1e7; ask for it with --method minlp"
    if method == "milp":
        link = Link.of(s).at_full_power() if problem == "p4" else Link.of(s)
        binaries = int(min(link.most_active(), Budget.of(s).most_active())) + 1
        if binaries > _QUICK_MILP:
            return f"its {binaries:,} binaries would be slow; ask for it with --method milp"
    return ""


def rivals(best: Result) -> dict[str, Result]:
    """The paper's algorithm and the baselines, judged by P2's constraints.

    An open position is `best`'s for the counts. Each baseline then moves to its own best.
    """
    s = best.scenario
    there = s.replace(position=best.position)
    found = {"paper": paper_design(there)}
    found["paper"] = replace(found["paper"], scenario=s)
    for name, design in enumeration.baselines(there).items():
        found[name] = api.evaluate(s, design.n_active, design.n_passive)
    return found


def paper_design(s: Scenario) -> Result:
    a, p = map(int, closed_form.algorithm(s))
    return api.evaluate(s, a, p, closed_form.lemma4(s, a) if a else None)
