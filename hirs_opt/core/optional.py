"""Optional keys, of one scenario or of an array of them, where NaN stands for None."""

from typing import Any

import numpy as np

Values = Any
"""A float, or an array of floats."""


def given(value: Values | None, default: Values) -> Values:
    """An optional key's value, or `default` where it has none."""
    if isinstance(value, np.ndarray):
        return np.where(np.isnan(value), default, value)
    return default if value is None else value


def is_set(value: Any) -> Any:
    """Where an optional key, of numbers or of text, has a value."""
    if not isinstance(value, np.ndarray):
        return np.False_ if value is None else np.True_
    return (value == value) & np.not_equal(value, np.array(None))  # NaN differs from itself.


def anywhere(where: Any) -> bool:
    """`np.any`, which for one scenario would take longer than the rule that it tests."""
    return bool(where.any() if isinstance(where, np.ndarray) else where)
