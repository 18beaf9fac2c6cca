"""Check what a saved plan or chain holds, so that a spoilt file fails on loading and not in use."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hirs_opt.errors import InputError, unknown
from hirs_opt.io import files, units

_OPTIONAL = ("bound", "data_rate", "alpha", "min_capacity")
_COUNTS = ("n_active", "n_passive", "n_users")


@contextmanager
def loading(path: files.FilePath, kind: str) -> Iterator[dict[str, Any]]:
    """Yield the file's keys, and name the file in any error that reading them raises."""
    keys = files.read_json(path)
    with units.named(str(path)):
        try:
            yield keys
        except KeyError as error:
            raise InputError(f"this is not a whole {kind} file: {error} is missing.") from None
        except (AttributeError, TypeError) as error:
            raise InputError(f"this is not a whole {kind} file: {error}.") from None


def checked(
    row: Mapping[str, Any],
    keys: Iterable[str],
    choices: Mapping[str, Collection[Any]],
    optional: Collection[str] = (),
    kind: str = "site",
) -> dict[str, Any]:
    """The `keys` of `row`. Each is among its `choices`, or is a number, or is None if optional.

    `kind` is what the row's "name" names.
    """
    values = {}
    for key in keys:
        value = values[key] = row[key]
        if value is None and key in (*_OPTIONAL, *optional):
            continue
        if key in choices:
            if value not in choices[key]:
                raise unknown(kind if key == "name" else key, value, choices[key])
        elif key in _COUNTS:
            values[key] = units.count(key, value)
        else:
            values[key] = units.real(key, value, -1e300, 1e300)
    return values


def baselines(stored: Mapping[str, Any], names: Collection[str]) -> dict[str, dict[str, Any]]:
    """The keys of each baseline, in the order of `names`."""
    for name in stored.keys() - set(names):
        raise unknown("baseline", name, names)
    figures = ("objective_value", "bound", "gain")
    found = (name for name in names if name in stored)
    return {name: stored[name] | checked(stored[name], figures, {}, figures) for name in found}
