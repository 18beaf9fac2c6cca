"""The errors that the package raises on purpose. Each message names a cause and a remedy."""

import difflib
from collections.abc import Iterable

from hirs_opt.legible import legible


class HirsError(Exception):
    """The base of every error below."""

    def __str__(self) -> str:
        return legible(super().__str__())

    def __repr__(self) -> str:
        return legible(super().__repr__())


class InputError(HirsError):
    """The input is malformed, out of range, or asks a route for what it cannot do."""


class InfeasibleError(HirsError):
    """No design meets every constraint.

    `conflict` names a set of constraints that cannot hold together. `best_capacity` is the most
    that can be reached, where a capacity target is the cause.
    """

    def __init__(
        self, message: str, conflict: Iterable[str] = (), best_capacity: float | None = None
    ) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.best_capacity = best_capacity


class SolverError(HirsError):
    """A solver failed, or gave an answer that did not pass the check."""


def shown(value: object, width: int = 60) -> str:
    """A user's value as it appears in a message: quoted, escaped and short."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        text = "a huge number"
    return text if len(text) <= width else f"{text[: width - 1]}…"


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest that is."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name)[:80].lower(), choices, n=1, cutoff=0.6)
    if nearest:
        return InputError(f"Unknown {kind} {shown(name)}. Did you mean {nearest[0]!r}?")
    listed = ", ".join(choices[:50]) + (", …" if len(choices) > 50 else "")
    return InputError(f"Unknown {kind} {shown(name)}. Choose from: {listed}.")
