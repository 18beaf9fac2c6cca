"""The choice among one site's feeds, in a Pyomo model: a binary for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def chosen(binaries: Sequence[Any], values: Any) -> Any:
    """Of `values`, one for each feed, that of the feed whose binary is 1. A lone feed has none."""
    values = np.ravel(values).astype(float).tolist()
    if len(set(values)) == 1:
        return values[0]
    return sum(value * binary for value, binary in zip(values, binaries, strict=True) if value)


def rank_in(binaries: Sequence[Any]) -> int:
    return int(np.argmax([binary.value for binary in binaries])) if binaries else 0


def choose(binaries: Sequence[Any], rank: int) -> None:
    for own, binary in enumerate(binaries):
        binary.set_value(int(own == rank))
