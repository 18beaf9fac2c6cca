"""`solve`, `evaluate` and `build`: check the request, and hand it to its route."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

from numpy.typing import ArrayLike

from hirs_opt import extensions
from hirs_opt.core.design import breaks, read_design, report, violations
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario, check_scenario, extensions_in
from hirs_opt.editing.model import Model
from hirs_opt.errors import InputError, unknown
from hirs_opt.problems import table

if TYPE_CHECKING:
    from hirs_opt.network import Network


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
) -> Result:
    """The best design for `problem`: "p1" to "p5", or "phases".

    `method` is "enumeration", "minlp" or "milp" for P2 and P4; by default, the first that can
    honour the scenario. `target_capacity` asks for the least cost that reaches it. P3 and "phases"
    take the counts, and P3 each active element's hop gains relative to the scenario's. P1 takes
    `draws` and `seed`.
    """
    options: dict[str, Any] = {"target_capacity": target_capacity, "draws": draws, "seed": seed}
    options |= {"n_active": n_active, "n_passive": n_passive}
    options |= {"bs_scale": bs_scale, "user_scale": user_scale}
    settings = {"time_limit": time_limit, "solver": solver}
    method = table.choose(scenario, problem, method, options | settings)
    route = table.PROBLEMS[table.read_problem(problem)].methods[method]
    if route.has_model:
        return build(scenario, problem, method, **options).solve(**settings)
    return route.load()(scenario, **_given(options))


@overload
def build(
    scenario: Scenario, problem: str = ..., method: str | None = ..., **options: Any
) -> Model[Result]: ...
@overload
def build(
    scenario: "Network", problem: str = ..., method: str | None = ..., **options: Any
) -> Model[Any]: ...
def build(  # type: ignore[misc]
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

    It is the MINLP by default. A `Network` takes `method` alone, or the problem "chain" with a
    `user`, the sites to go `through`, and perhaps a `target_capacity`.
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
    route = table.PROBLEMS[problem].methods[method].load()(scenario, **_given(options))
    model: Model[Result] = Model(route)
    if extensions_in(scenario):
        extensions._apply(model, scenario)
        route.form.adopt()
    return model


def _on_network(network: "Network", problem: str, options: dict[str, Any]) -> Model[Any]:
    if problem in table.PROBLEMS and (problem != "p2" or set(options) - {"method"}):
        raise InputError("A network holds its own objective and target. Give method alone.")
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
    """
    design = read_design(scenario, n_active, n_passive, alpha)
    broken = violations(scenario, design)
    return report(
        scenario,
        design,
        status="infeasible" if broken else "feasible",
        problem="p2",
        method="evaluate",
        alphas=None if isinstance(design.alpha, float) else design.alpha,
        warnings=[breaks(name, reason) for name, reason in broken.items()],
    )
