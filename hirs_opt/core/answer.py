"""What a `Result`, a `Plan` and a `Chain` share: a gap, a JSON file, and a pickle."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, asdict, fields, is_dataclass
from functools import cache
from typing import Any, ClassVar, Literal, Self

import pydantic

from hirs_opt.errors import InputError, shown
from hirs_opt.io import files, units
from hirs_opt.io.text import Summarised
from hirs_opt.legible import Message

Status = Literal["optimal", "feasible", "time_limit", "estimated", "infeasible"]


class Answer(Summarised):
    """The base of a frozen dataclass. Each field is saved, and is loaded by its annotation.

    Give a new field a default, which older files and pickles then take.
    """

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    _LAST_KEYS: ClassVar[tuple[str, ...]]
    """The keys that end the file, in order. A property that is named here is saved too."""
    _READERS: ClassVar[Mapping[str, Callable[[Any], Any]]]
    """How to load each field whose annotation does not say."""

    status: Status
    objective: str
    objective_value: float
    bound: float | None
    warnings: tuple[str, ...]

    def __post_init__(self) -> None:
        vars(self)["warnings"] = tuple(map(Message, self.warnings))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Build it anew, so that an older pickle gains the newer fields and columns."""
        known = {item.name: state[item.name] for item in fields(self) if item.name in state}
        type(self).__init__(self, **known)

    @property
    def gap(self) -> float | None:
        """The distance from the objective's value to its bound, in the objective's unit."""
        return None if self.bound is None else abs(self.bound - self.objective_value)

    def to_dict(self) -> dict[str, Any]:
        """The attributes by name. A scenario or network is its keys, and a table a list of rows."""
        attributes = {_key(item): item.name for item in fields(self)}
        keys = [*(key for key in attributes if key not in self._LAST_KEYS), *self._LAST_KEYS]
        return {key: _plain(getattr(self, attributes.get(key, key))) for key in keys}

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the JSON that `--json` prints."""
        files.write_text(path, files.to_json(self.to_dict()) + "\n", overwrite=overwrite)

    @classmethod
    def load(cls, path: files.FilePath) -> Self:
        """Read a file from `save` or `--json`. A spoilt one fails here, and not later in use."""
        stored = files.read_json(path)
        with files.reading(path, f"a whole {cls.__name__.lower()}"), units.named(str(path)):
            return cls(**cls._read_fields(stored))

    @classmethod
    def _read_fields(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        values = {}
        for item in fields(cls):
            key = _key(item)
            if key not in stored:
                if item.default is MISSING and item.default_factory is MISSING:
                    kind = cls.__name__.lower()
                    raise InputError(f"this is not a whole {kind} file: {key!r} is missing.")
            elif key in cls._READERS:
                values[item.name] = cls._READERS[key](stored[key])
            else:
                values[item.name] = checked(key, item.type, stored[key])
        return values


def _key(item: Field[Any]) -> str:
    """The rows in `_sites` are saved under the name of the DataFrame that shows them."""
    return item.name.removeprefix("_")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return asdict(value) if is_dataclass(value) else value  # type: ignore[arg-type]


def checked(name: str, kind: Any, value: object) -> Any:
    """A file's `value` as the type `kind`."""
    try:
        return _validator(kind)([value])[0]
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        place = ": ".join([name, *map(shown, fault["loc"][1:])])
        found = "is missing" if fault["type"] == "missing" else f"cannot be {shown(fault['input'])}"
        raise InputError(f"{place} {found}. The file is damaged.") from None


@cache
def _validator(kind: Any) -> Callable[[Any], Any]:
    """Of a list, since pydantic takes no `config` for a bare dataclass."""
    config = pydantic.ConfigDict(allow_inf_nan=False)
    return pydantic.TypeAdapter(list[kind], config=config).validate_python
