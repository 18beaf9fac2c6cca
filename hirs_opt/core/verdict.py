"""Set a checked value against its bound, and say how far it is proven."""

from typing import NamedTuple

from hirs_opt.core.answer import Status
from hirs_opt.core.design import UNPROVEN, is_closed
from hirs_opt.errors import SolverError


class Verdict(NamedTuple):
    status: Status
    bound: float | None
    warnings: tuple[str, ...] = ()


def verdict_on(
    kind: str,
    value: float,
    bound: float | None,
    *,
    maximised: bool,
    absolute: bool,
    timed_out: bool,
    unproven: str = UNPROVEN,
) -> Verdict:
    """The verdict on a plan or a chain, as `kind` says. `unproven` is the warning for an open gap.

    A search that the clock ended is never called optimal, as a faster machine may end elsewhere.
    """
    closed = is_closed(value, bound, absolute=absolute)
    if bound is not None and (value > bound if maximised else value < bound):
        if not closed:
            raise SolverError(
                f"The bound, {bound:.9g}, is beaten by its own {kind}, {value:.9g}. "
                "Try another method, or change a limit slightly."
            )
        bound = value
    bound = None if bound is None else float(bound)
    if not closed:
        return Verdict("time_limit" if timed_out else "feasible", bound, (unproven,))
    if timed_out:
        cut_short = (
            f"This {kind} meets its bound, but the search was cut short, so another run may "
            f"return a different {kind} of the same value."
        )
        return Verdict("time_limit", bound, (cut_short,))
    return Verdict("optimal", bound)
