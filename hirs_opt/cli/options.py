"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, shown

File = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", help="A scenario file. Without one, the paper's defaults."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. May be repeated."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing files.")]
Problem = Annotated[str, typer.Option(help="p1, p2, p3, p4, p5 or phases.")]
TargetCapacity = Annotated[
    float | None, typer.Option(help="Find the least cost that reaches this many bit/s/Hz.")
]
TimeLimit = Annotated[float | None, typer.Option(help="Seconds that each solver may take.")]
Seed = Annotated[int, typer.Option(help="The seed of the random draws.")]


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    """The keys and values of a repeated `flag KEY=VALUE`."""
    found: dict[str, str] = {}
    for text in texts or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"{flag} {shown(text)}: write KEY=VALUE, as in {flag} budget=5000.")
        if key in found:
            raise InputError(f"{flag} gives {shown(key)} twice. Give it once.")
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        found[key] = value[1:-1] if quoted else value
    return found


def _is_unit(word: str) -> bool:
    powers, others = ("w", "mw", "uw", "µw"), ("m", "km", "hz", "khz", "mhz", "ghz")
    return word.lower() in ("db", "dbm", "dbw", "dbi", *powers, *others)


def read_scenario(file: Path | None, settings: list[str] | None) -> Scenario:
    if file is not None and settings and _is_unit(file.name) and not file.exists():
        raise InputError(f'{file} stands alone. Quote a value with a space: --set "KEY=15 {file}".')
    base = Scenario() if file is None else Scenario.load(file)
    return base.replace(**pairs("--set", settings))
