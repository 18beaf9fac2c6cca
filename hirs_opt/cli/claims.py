"""What `verify` and `prove` share: which claims, over which keys, and where their files go."""

import re
import sys
import textwrap
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from hirs_opt.cli import options
from hirs_opt.cli.output import say
from hirs_opt.cli.scripts import run_script
from hirs_opt.core.scenario import Scenario, changed_keys, stated
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import files

Names = Annotated[
    list[str] | None,
    typer.Option("--claim", metavar="NAME", help="Judge only this claim. May be repeated."),
]
Script = Annotated[
    Path | None,
    typer.Option("--claims", metavar="FILE.py", help="Judge the claims that this file makes."),
]
Spans = Annotated[
    list[str] | None,
    typer.Option(
        "--range", metavar="KEY=LOW:HIGH", help="Vary a key in this range. May be repeated."
    ),
]
FixRest = Annotated[
    bool, typer.Option("--fix-rest", help="Vary only the keys that have a --range.")
]


def read_space(
    s: Scenario, settings: list[str] | None, spans: list[str] | None, *, fix_rest: bool
) -> dict[str, Any]:
    """The arguments `fixed` and `ranges`. The keys of the file and of --set are fixed."""
    ranges = {key: re.split("[:,]", ends) for key, ends in options.pairs("--range", spans).items()}
    held = {*changed_keys(s)} - {*ranges} | {*options.pairs("", settings)}
    whole = fix_rest and held.isdisjoint(ranges)  # A key that is given twice is refused later.
    fixed = s if whole else {key: stated(s).get(key) for key in sorted(held)}
    return {"fixed": fixed, "ranges": ranges}


def read_claims(names: list[str], script: Path | None) -> dict[str, Any]:
    """Each claim to judge, by its name: a name of the paper's, or a `Claim` from `script`."""
    from hirs_opt.verification import Claim
    from hirs_opt.verification.catalogue import CHECKS

    own: dict[str, Any] = {}
    if script is not None:
        with redirect_stdout(sys.stderr):
            defined = run_script(script).values()
        for value in defined:
            group = value.values() if isinstance(value, dict) else value
            for claim in group if isinstance(value, list | tuple | dict) else [value]:
                if isinstance(claim, Claim) and own.setdefault(claim.name, claim) is not claim:
                    raise InputError(f"{script} has two claims {shown(claim.name)}. Rename one.")
        if not own:
            raise InputError(f"{script} has no claim. Keep each in a name: mine = ho.Claim(...).")
    known = {name: name for name in CHECKS} | own
    for name in names:
        if name not in known:
            raise unknown("claim", name, [*own, *CHECKS])
    return {name: known[name] for name in names or own or known}


def files_for(folder: Path, names: list[str], *, overwrite: bool) -> dict[str, Path]:
    """Each claim's file in `folder`. What would be refused after the search is refused now."""
    paths: dict[str, Path] = {}
    for name in names:
        stem = re.sub(r"\W", "_", name)[:60]
        while any(path.stem.lower() == stem.lower() for path in paths.values()):
            stem += "_"
        paths[name] = folder / f"{stem}.toml"
        files.check_writable(paths[name] if folder.exists() else folder, overwrite=overwrite)
    return paths


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {folder}: {error.strerror}. Choose another -o.") from None


def paragraph(text: str) -> None:
    lines = textwrap.wrap(text, 75, break_on_hyphens=False)
    say("  " + "\n    ".join(lines))
