"""The objectives that a network may name, and what each demands of the network's keys.

What an objective means, and how it is searched, is in the file of its name in `plans/objectives/`.
"""

from typing import NamedTuple

from hirs_opt.errors import shown, unknown


class Demands(NamedTuple):
    serves_all: bool
    """Whether a plan must serve every user."""
    needs_target: bool
    """Whether a user that is served must reach `target_capacity`."""


OBJECTIVES = {
    "max-min": Demands(serves_all=True, needs_target=False),
    "min-cost": Demands(serves_all=True, needs_target=True),
    "coverage": Demands(serves_all=False, needs_target=True),
    "sum": Demands(serves_all=False, needs_target=False),
    "throughput": Demands(serves_all=True, needs_target=False),
}
DEFAULT = "max-min"


def read_objective(value: object) -> str:
    name = DEFAULT if value is None else value
    name = name.strip().lower().replace("_", "-") if isinstance(name, str) else shown(name)
    if name not in OBJECTIVES:
        raise unknown("objective", name, OBJECTIVES)
    return name
