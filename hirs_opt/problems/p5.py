"""P5: real counts under line of sight, at full power. See `formulations/p5.md`."""

import math

import cvxpy as cp

from hirs_opt.core.link import Link
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing.cvxpy_form import CvxpyForm

MEANINGS = {
    "n_active": "the number of active elements, as a real number",
    "n_passive": "the number of passive elements, as a real number",
    "cost": "the deployment cost",
    "budget": "cost ≤ W_0",
    "max_elements": "N_act + N_pas ≤ max_elements",
}


def statement(s: Scenario, n_active: cp.Variable, unspent: cp.Variable) -> CvxpyForm:
    """`unspent` is in active elements. It is zero, as in the paper, unless a row is added."""
    link = Link.of(s)
    xi2 = math.sqrt(link.power) * s.passive_cost / (link.reflection * s.active_cost)
    xi3 = s.budget / s.active_cost
    n_passive = (xi3 - n_active - unspent) * (s.active_cost / s.passive_cost)
    cost = s.budget - s.active_cost * unspent

    rows = {"budget": cost <= s.budget}
    if s.max_elements is not None:
        rows["max_elements"] = n_active + n_passive <= s.max_elements
    return CvxpyForm(
        cp.Maximize(-n_active + xi2 * cp.sqrt(n_active) - unspent),  # Less the constant ξ3.
        rows,
        [n_active >= 0, n_passive >= 0],
        aim="capacity",
        variables={"n_active": n_active, "n_passive": n_passive},
        quantities={"cost": cost},
    )
