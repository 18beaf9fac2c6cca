"""`solve`, `evaluate` and `build`: check the request, and hand it to its route."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from hirs_opt import extensions
from hirs_opt.core.design import breaks, read_design, report, short_hops, violations, warnings_on
from hirs_opt.core.position import placed
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario, check_scenario, edits_in, is_unplaced
from hirs_opt.editing.model import Model
from hirs_opt.errors import InputError, unknown
from hirs_opt.problems import table

if TYPE_CHECKING:
    from hirs_opt.network import Network
    from hirs_opt.plans import Plan


class _Options(TypedDict, total=False):
    target_capacity: float | None
    n_active: int | None
    n_passive: int | None
    bs_scale: ArrayLike | None
    user_scale: ArrayLike | None
    draws: int | None
    seed: int | None


def solve(
    scenario: Scenario,
    problem: str = "p2",
    method: str | None = None,
    *,
    target_capacity: float | None = None,
    n_active: int | None = None,
    n_passive: int | None = None,
    bs_scale: ArrayLike | None = None,
    user_scale: ArrayLike | None = None,
    draws: int | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    solver: Any = None,
    outage: float | str | None = None,
) -> Result:
    """The best design for `problem`: "p1" to "p5", or "phases".

    `method` is "enumeration", "minlp" or "milp" for P2 and P4; by default, the first that can
    honour the scenario. `target_capacity` asks for the least cost that reaches it. P3 and "phases"
    take the counts, and P3 each active element's hop gains relative to the scenario's; its methods
    are "socp" and "water-filling". P1 takes `draws` and `seed`, and with `outage=0.01` maximises
    the capacity that 99 % of draws reach. P2 and P4 also choose a position that is left open.
    """
    options: dict[str, Any] = {"target_capacity": target_capacity, "draws": draws, "seed": seed}
    options |= {"n_active": n_active, "n_passive": n_passive}
    options |= {"bs_scale": bs_scale, "user_scale": user_scale}
    settings = {"time_limit": time_limit, "solver": solver}
    method = table.choose(scenario, problem, method, options | settings | {"outage": outage})
    route = table.PROBLEMS[table.read_problem(problem)].methods[method]
    if route.has_model:
        return build(scenario, problem, method, **options).solve(**settings)
    own = {"outage": outage, "time_limit": table.read_time_limit(time_limit)}
    return route.load()(scenario, **_given(options | {name: own[name] for name in route.options}))


@overload
def build(
    scenario: Scenario, problem: str = ..., method: str | None = ..., **options: Unpack[_Options]
) -> Model[Result]: ...
@overload
def build(
    scenario: "Network", *, method: str | None = ..., target_capacity: float | None = ...
) -> "Model[Plan]": ...
@overload
def build(
    scenario: "Network",
    problem: str,
    method: str | None = ...,
    *,
    user: str | None = ...,
    through: Sequence[str] | None = ...,
    target_capacity: float | None = ...,
) -> Model[Any]: ...
def build(
    scenario: "Scenario | Network",
    problem: str = "p2",
    method: str | None = None,
    *,
    target_capacity: float | None = None,
    n_active: int | None = None,
    n_passive: int | None = None,
    bs_scale: ArrayLike | None = None,
    user_scale: ArrayLike | None = None,
    draws: int | None = None,
    seed: int | None = None,
    user: str | None = None,
    through: Sequence[str] | None = None,
) -> Model[Any]:
    """The explicit model, to edit, solve, explain or export. Arguments are those of `solve`.

    It is the MINLP by default. A `Network` takes `method` and `target_capacity`, or the problem
    "chain" with a `user`, the sites to go `through`, and perhaps a `target_capacity`.
    """
    options: dict[str, Any] = {"target_capacity": target_capacity, "draws": draws, "seed": seed}
    options |= {"n_active": n_active, "n_passive": n_passive, "user": user, "through": through}
    options |= {"bs_scale": bs_scale, "user_scale": user_scale}
    if not isinstance(scenario, Scenario) and hasattr(scenario, "sites"):
        return _on_network(scenario, problem, _given(options | {"method": method}))

    scenario, problem = check_scenario(scenario), table.read_problem(problem)
    method = table.choose(scenario, problem, method or table.modelled(problem)[0], options)
    if method not in table.modelled(problem):
        remedy = f'Use method="{table.modelled(problem)[0]}".'
        raise InputError(f"{method.capitalize()} has no model to build. {remedy}")
    entry = table.PROBLEMS[problem].methods[method].load(is_unplaced(scenario))
    route = entry(scenario, **_given(options))
    model: Model[Result] = Model(route)
    if edits_in(scenario):
        extensions._apply(model, scenario)
        route.form.adopt()
    return model


def _on_network(network: "Network", problem: str, options: dict[str, Any]) -> Model[Any]:
    if problem in table.PROBLEMS and (
        problem != "p2" or set(options) - {"method", "target_capacity"}
    ):
        raise InputError("A network holds its own objective. Give method or target_capacity alone.")
    if problem not in table.ON_NETWORKS:
        raise unknown("problem for a network", problem, table.ON_NETWORKS)
    method, takes = table.ON_NETWORKS[problem]
    for name in options.keys() - takes:
        raise InputError(f"A {problem} takes {', '.join(takes)}, and not {name}. Leave it out.")
    return Model(method.load()(network, **options))


def _given(options: dict[str, Any]) -> dict[str, Any]:
    options = options | {"target_capacity": table.read_target(options["target_capacity"])}
    return {name: value for name, value in options.items() if value is not None}


def evaluate(
    scenario: Scenario, n_active: int, n_passive: int, alpha: ArrayLike | str | None = None
) -> Result:
    """A given design's figures, at the best α unless one (or one an element) is given.

    Its status is "feasible", or "infeasible" with a warning for each constraint that it breaks.
    A position that the scenario leaves open is the best for this design.
    """
    s = placed(scenario, n_active, n_passive, alpha)
    design = read_design(s, n_active, n_passive, alpha)
    broken = violations(s, design)
    return report(
        s,
        design,
        short_hops(s, design),
        status="infeasible" if broken else "feasible",
        problem="p2",
        method="evaluate",
        alphas=None if isinstance(design.alpha, float) else design.alpha,
        warnings=[*(breaks(name, reason) for name, reason in broken.items()), *warnings_on(s)],
        scenario=scenario,
    )
