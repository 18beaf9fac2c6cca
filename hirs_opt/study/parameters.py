"""A user's own parameters: values that a sweep varies and hands to `customize` by name."""

import inspect
import keyword
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Set
from contextlib import suppress
from typing import Any

import numpy as np

from hirs_opt.errors import InputError, shown
from hirs_opt.io import units
from hirs_opt.study import axes
from hirs_opt.study.axes import Column

Customize = Callable[..., object]

_WORDS = {"true": True, "false": False, "none": None}


def read_parameters(parameters: object) -> dict[str, Column]:
    """Each parameter's values, as the Python objects that `customize` will get."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(
            f'parameters is {shown(parameters)}. Give names and values: {{"cap": [16, 64]}}.'
        )
    found = {}
    for name, values in (parameters or {}).items():
        if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
            raise InputError(f"{shown(name)} cannot name a parameter. Use a Python name, as cap.")
        with units.named(name):
            found[name] = as_objects(_values(values))
    return found


def as_objects(values: Collection[Any]) -> Column:
    return np.fromiter(values, dtype=object, count=len(values))  # A tuple stays one value.


def _values(given: Any) -> list[Any]:
    if isinstance(given, Set | Mapping | bytes):
        raise InputError(f"{shown(given)} is not a list. Give the values in order.")
    if isinstance(given, str):
        given = (value for item in axes.split_list(given) for value in _expanded(item))
    elif hasattr(given, "__array__"):
        axes.check_size(np.size(given))
        given = np.asarray(given).tolist()
    values = list(map(units.scalar, axes.listed(given)))
    if not values:
        raise InputError("the list is empty. Give at least one value.")
    return values


def _expanded(item: str) -> Iterable[Any]:
    if item.lower().partition(":")[0].strip() not in axes.RANGES or ":" not in item:
        return [from_text(item)]
    amounts, unit = axes.read_range(item)
    if unit:
        return (f"{amount:.13g} {unit}" for amount in amounts)
    return (int(a) if a.is_integer() and abs(a) < 2**53 else a for a in amounts.tolist())


def from_text(cell: Any) -> Any:
    """A number, True, False or None if the text spells one. Other text, like "5 dBm", stays."""
    if not isinstance(cell, str):
        return cell
    for read in (int, units.number):
        with suppress(ValueError, InputError):
            return read(cell)
    return _WORDS.get(cell.strip().lower(), cell.strip())


def as_table_column(values: Column) -> Column:
    """Floats if every value is a number or None, and otherwise text."""
    with suppress(OverflowError):
        if all(isinstance(value, numbers.Real | np.bool_ | None) for value in values):
            return np.array([math.nan if value is None else float(value) for value in values])
    return as_objects([getattr(value, "__name__", None) or str(value) for value in values])


def arguments_of(customize: Customize | None) -> list[str]:
    """The names that `customize` takes after the model."""
    signature = _signature(customize)
    taken = list(signature.parameters.values())[1:] if signature else []
    return [p.name for p in taken if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def _signature(customize: Customize | None) -> inspect.Signature | None:
    try:
        return inspect.signature(customize) if customize else None
    except (TypeError, ValueError):  # Some built-in functions have none.
        return None


def check_names(names: Collection[str], columns: Collection[str]) -> None:
    """Refuse a parameter that could be taken for a key, or would hide a column."""
    for name in names:
        if key := axes.key_of(name):
            raise InputError(
                f"The parameter {name!r} shadows the key {key}. Rename it, or sweep the key itself "
                "with over (--over)."
            )
        if name in columns or name.startswith("value_"):
            raise InputError(f"The parameter {name!r} shadows a column of the table. Rename it.")


def check_call(customize: Customize | None, names: Collection[str]) -> None:
    """Refuse now the call that would fail at every point."""
    if customize is None and names:
        raise InputError(
            f"Nothing would use the parameter {min(names)!r}. Give customize (--customize "
            f"FILE.py:FUNCTION), a function that takes (model, {', '.join(names)})."
        )
    if signature := _signature(customize):
        try:
            signature.bind(None, **dict.fromkeys(names))
        except TypeError as error:
            raise InputError(
                f"customize cannot be called with ({', '.join(['model', *names])}): {error}. Give "
                "it an argument for each of parameters (--parameter), and each argument its values."
            ) from None
