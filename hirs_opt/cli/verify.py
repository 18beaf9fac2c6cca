"""`hirs-opt verify`: the paper's claims on one scenario, or a search for counterexamples."""

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hirs_opt.cli import options
from hirs_opt.cli.output import figure, print_json, print_table, say
from hirs_opt.core.scenario import Scenario, changed_keys
from hirs_opt.errors import InputError, SolverError
from hirs_opt.io import files, units

if TYPE_CHECKING:
    from hirs_opt.verification.counterexamples import Search
    from hirs_opt.verification.finding import Finding


def verify(
    file: options.File = None,
    settings: options.Settings = None,
    claims: Annotated[
        list[str] | None,
        typer.Option("--claim", metavar="NAME", help="Judge only this claim. May be repeated."),
    ] = None,
    n_active: Annotated[int | None, typer.Option(help="Active elements of a given design.")] = None,
    n_passive: Annotated[int | None, typer.Option(help="Its passive elements.")] = None,
    alpha: Annotated[str | None, typer.Option(metavar="VALUE", help="Its amplitude.")] = None,
    threshold: Annotated[float, typer.Option(help="Lemma 1's allowed error, in bit/s/Hz.")] = 0.1,
    search: Annotated[
        int | None,
        typer.Option(metavar="N", help="Try each claim on N random scenarios; keys given stay."),
    ] = None,
    seed: options.Seed = 0,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Where --search writes. [default: counterexamples]",
        ),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Judge the paper's claims against the solvers and the simulator."""
    s = options.read_scenario(file, settings)
    design: dict[str, Any] = {"n_active": n_active, "n_passive": n_passive, "alpha": alpha}
    common: dict[str, Any] = {"claims": claims or None, "threshold": threshold, "seed": seed}
    if search is None:
        if output is not None:
            raise InputError("--output is where a search writes. Add --search N, or leave it out.")
        _verify(s, as_json, **design, **common)
    elif any(value is not None for value in design.values()):
        raise InputError("--search chooses its own designs. Leave out the counts and --alpha.")
    else:
        fixed = {key: getattr(s, key) for key in (*changed_keys(s), *options.pairs("", settings))}
        count, folder = units.count("--search", search, 1, 1e7), output or Path("counterexamples")
        _search(count, folder, force, as_json, fixed=fixed, **common)


def _verify(s: Scenario, as_json: bool, **arguments: Any) -> None:
    from hirs_opt import verification

    findings = verification.verify(s, **arguments)
    if as_json:
        print_json({"findings": [_record(f) for f in findings], "scenario": s.to_dict()})
        return
    rows = [(f.claim, f.verdict, *_values(f), figure(f.tolerance, ".2g")) for f in findings]
    print_table(("Claim", "Verdict", "Closed form", "Reference", "Tolerance"), rows, left=2)
    for verdict in ("fails", "holds", "not applicable"):
        if chosen := [f for f in findings if f.verdict == verdict]:
            say(f"\n{verdict.capitalize()}", style="bold")
            for finding in chosen:
                _paragraph(f"{finding.claim}: {finding.reason}")


def _values(finding: "Finding") -> list[str | None]:
    values = (finding.closed_form, finding.reference)
    if finding.unit == "yes/no":
        return ["yes" if value else "no" for value in values]
    return [figure(value, ".5e" if finding.unit == "W" else ".8g") for value in values]


def _record(finding: "Finding | None") -> dict[str, Any] | None:
    return None if finding is None else {**asdict(finding), "error": finding.error}


def _paragraph(text: str) -> None:
    say(textwrap.fill(text, 79, initial_indent="  ", subsequent_indent="    "))


def _search(count: int, folder: Path, force: bool, as_json: bool, **arguments: Any) -> None:
    from hirs_opt.verification import catalogue, counterexamples

    names = [check.name for check in catalogue.read_claims(arguments["claims"])]
    arguments["claims"] = list(dict.fromkeys(names))
    paths = {name: folder / f"{name}.toml" for name in names}
    for path in paths.values():  # Refuse now what would be refused after the search.
        files.check_writable(path if folder.exists() else folder, overwrite=force)

    searches = counterexamples.find_counterexamples(count, **arguments)
    paths = {found.claim: paths[found.claim] for found in searches if found.failed}
    if as_json:
        records = [_search_record(found, paths.get(found.claim)) for found in searches]
        print_json({"searches": records, "count": count, "seed": arguments["seed"]})
    else:
        _print_searches(searches, paths, arguments["threshold"])
    for found in searches:
        if found.failed:
            _make(folder)
            found.save(paths[found.claim], overwrite=force)
    if unjudged := [(found.claim, *case) for found in searches for case in found.unjudged]:
        claim, s, error = unjudged[0]
        raise SolverError(
            f"Cases without a verdict: {len(unjudged)}. The first is {claim} on {s!r}. {error}"
        )


def _make(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {folder}: {error.strerror}. Choose another -o.") from None


def _search_record(found: "Search", path: Path | None) -> dict[str, Any]:
    return {
        "claim": found.claim,
        "tested": found.tested,
        "failed": found.failed,
        "worst": _record(found.worst),
        "counterexample": found.counterexample and found.counterexample.to_dict(),
        "finding": _record(found.finding),
        "file": path and str(path),
        "unjudged": [{"scenario": s.to_dict(), "error": error} for s, error in found.unjudged],
    }


def _print_searches(searches: list["Search"], paths: dict[str, Path], threshold: float) -> None:
    import shlex

    from hirs_opt.channel.simulation import THRESHOLD
    from hirs_opt.verification.counterexamples import written_keys

    rows = [
        (f.claim, f.tested, f.failed, f"{f.failed / f.tested:.1%}" if f.tested else None, _worst(f))
        for f in searches
    ]
    print_table(("Claim", "Tested", "Failed", "Share", "Worst error"), rows)
    for found in searches:
        if found.counterexample and found.finding:
            keys = ", ".join(f"{k}={v}" for k, v in written_keys(found.counterexample).items())
            flag = "" if threshold == THRESHOLD else f" --threshold {threshold}"
            say(f"\n{found.claim}", style="bold")
            _paragraph(f"Fails at {keys or 'the defaults'}.")
            _paragraph(found.finding.reason)
            path = shlex.quote(str(paths[found.claim]))
            say(f"  hirs-opt verify {path} --claim {found.claim}{flag}")
    if untested := [found.claim for found in searches if not found.tested]:
        say()
        _paragraph(f"No scenario drawn was fit to judge {', '.join(untested)}.")


def _worst(found: "Search") -> str | None:
    if found.worst is None or found.worst.error is None:
        return None
    error, unit = found.worst.error, found.worst.unit
    return f"{error:.3g} {unit}" if unit == "bit/s/Hz" else f"{100 * error:.1f} %"
