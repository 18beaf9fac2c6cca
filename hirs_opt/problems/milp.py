"""P2 and P4 at one level of SNR, as a MILP. See `formulations/milp.md`.

One binary picks the active count, and the passive count stays a free integer, so that linear
constraints on the counts are exact. A table of `need` says what reaches the level.
"""

from typing import Any

import pyomo.environ as pyo

from hirs_opt.core.scenario import Scenario
from hirs_opt.problems.counts import limits


def statement(s: Scenario, problem: str, target: float | None) -> Any:
    m = pyo.ConcreteModel(problem)
    m.limit, m.definitions = limits(s, target), pyo.Block()
    m.n_active = pyo.Var(domain=pyo.NonNegativeIntegers, initialize=0)
    m.n_passive = pyo.Var(domain=pyo.NonNegativeIntegers, initialize=0)
    m.has_active = pyo.Var(domain=pyo.Binary, initialize=0)

    m.cost = pyo.Expression(expr=s.active_cost * m.n_active + s.passive_cost * m.n_passive)
    m.static_power = pyo.Expression(expr=0.0)
    m.definitions.capacity = pyo.Var()  # Stands for the search over levels, and is in no row.
    m.capacity = pyo.Expression(expr=m.definitions.capacity)

    m.budget = pyo.Constraint(expr=m.cost <= m.limit["budget"])
    if s.max_elements is not None:
        m.max_elements = pyo.Constraint(expr=m.n_active + m.n_passive <= m.limit["max_elements"])
    # These act through the table, so their rows only say whether they are in force.
    through_table = ["power", *(["alpha_min", "alpha_max"] if problem == "p2" else [])]
    for name in through_table if target is None else [*through_table, "target"]:
        m.add_component(name, pyo.Constraint(expr=m.limit[name] >= 0))

    if target is None:
        m.objective = pyo.Objective(expr=m.capacity, sense=pyo.maximize)
    else:
        m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
    return m


def add_table(m: Any, need: dict[int, float]) -> Any:
    """The rows for one level, from the passive count that each active count needs to reach it."""
    t = m.definitions.table = pyo.Block()
    z = t.choose = pyo.Var(list(need), domain=pyo.Binary)
    t.one_count = pyo.Constraint(expr=sum(z.values()) == 1)
    t.count = pyo.Constraint(expr=m.n_active == sum(a * z[a] for a in need))
    t.any_active = pyo.Constraint(expr=m.has_active == sum(z[a] for a in need if a))
    t.level = pyo.Constraint(expr=m.n_passive >= sum(p * z[a] for a, p in need.items()))
    return z
