"""`solve`, `evaluate` and `build`: check the request, and hand it to its route.

A route's module is imported when it is asked for, so that enumeration starts quickly.
"""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from hirs_opt import extensions
from hirs_opt.core.design import breaks, read_design, report, violations
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario, check_scenario, extensions_in
from hirs_opt.errors import InputError
from hirs_opt.problems import table as routes
from hirs_opt.search import enumeration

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
    method = routes.choose(scenario, problem, method, options | settings)
    problem = routes.read_problem(problem)
    if method != "enumeration":
        return build(scenario, problem, method, **options).solve(**settings)
    if problem == "p1":
        from hirs_opt.search import ergodic

        return ergodic.solve(scenario, **_given(options))
    return enumeration.solve(scenario, problem, routes.read_target(target_capacity))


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
) -> Any:
    """The explicit model, to edit, solve, explain or export. Arguments are those of `solve`.

    It is the MINLP by default. A `Network` takes `method` alone.
    """
    options: dict[str, Any] = {"target_capacity": target_capacity, "draws": draws, "seed": seed}
    options |= {"n_active": n_active, "n_passive": n_passive}
    options |= {"bs_scale": bs_scale, "user_scale": user_scale}
    if not isinstance(scenario, Scenario) and hasattr(scenario, "sites"):
        from hirs_opt import network

        if _given(options) or problem != "p2":
            raise InputError("A network holds its own objective and target. Give method alone.")
        return network.build(scenario, method)

    scenario, problem = check_scenario(scenario), routes.read_problem(problem)
    explicit = next(name for name in routes.METHODS[problem] if name != "enumeration")
    method = routes.choose(scenario, problem, method or explicit, options)
    if method == "enumeration":
        raise InputError('Enumeration has no model to build. Use method="minlp".')
    model = _model(scenario, problem, method, _given(options))
    if extensions_in(scenario):
        extensions._apply(model, scenario)
        model._adopt()
    return model


def _model(s: Scenario, problem: str, method: str, options: dict[str, Any]) -> Any:
    if problem == "p1":
        from hirs_opt.models.p1 import P1Model

        return P1Model(s, **options)
    if problem == "p3":
        from hirs_opt.models.p3 import P3

        return P3(s, **options)
    if problem == "p5":
        from hirs_opt.models.p5 import P5Model

        return P5Model(s)
    if problem == "phases":
        from hirs_opt.models.phases import Phases

        return Phases(s, **options)
    target = routes.read_target(options.get("target_capacity"))
    if method == "milp":
        from hirs_opt.models.milp import Milp

        return Milp(s, problem, target)
    from hirs_opt.models.minlp import Minlp

    return Minlp(s, problem, target)


def _given(options: dict[str, Any]) -> dict[str, Any]:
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
