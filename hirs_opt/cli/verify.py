"""`hirs-opt verify`: claims on one scenario, or a search for counterexamples."""

import shlex
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hirs_opt.cli import options
from hirs_opt.cli.claims import (
    FixRest,
    Names,
    Script,
    Spans,
    files_for,
    make_folder,
    paragraph,
    read_claims,
    read_space,
)
from hirs_opt.cli.output import print_json, print_table, say, warn
from hirs_opt.core.design import warnings_on
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, SolverError
from hirs_opt.io import units
from hirs_opt.io.text import Table

if TYPE_CHECKING:
    from hirs_opt.verification.finding import Finding
    from hirs_opt.verification.search import Search


def verify(
    file: options.File = None,
    settings: options.Settings = None,
    names: Names = None,
    script: Script = None,
    n_active: Annotated[int | None, typer.Option(help="Active elements of a given design.")] = None,
    n_passive: Annotated[int | None, typer.Option(help="Its passive elements.")] = None,
    alpha: Annotated[str | None, typer.Option(metavar="VALUE", help="Its amplitude.")] = None,
    threshold: Annotated[float, typer.Option(help="Lemma 1's allowed error, in bit/s/Hz.")] = 0.1,
    search: Annotated[
        int | None,
        typer.Option(metavar="N", help="Try each claim on N random scenarios; keys given stay."),
    ] = None,
    spans: Spans = None,
    fix_rest: FixRest = False,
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
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Draw where one claim holds in its ranges: .png or .pdf."
        ),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Judge the paper's claims, or your own, against the solvers and the simulator."""
    s = options.read_scenario(file, settings)
    design: dict[str, Any] = {"n_active": n_active, "n_passive": n_passive, "alpha": alpha}
    claims = read_claims(names or [], script)
    common: dict[str, Any] = {"claims": list(claims.values()), "threshold": threshold, "seed": seed}
    if search is None:
        given = {"--output": output, "--range": spans, "--fix-rest": fix_rest, "--plot": plot}
        if flags := [flag for flag, value in given.items() if value]:
            raise InputError(f"{flags[0]} is for a search. Add --search N, or leave it out.")
        _verify(s, as_json, **design, **common)
        return
    if any(value is not None for value in design.values()):
        raise InputError("--search chooses its own designs. Leave out the counts and --alpha.")

    count, folder = units.count("--search", search, 1, 1e7), output or Path("counterexamples")
    space = read_space(s, settings, spans, fix_rest=fix_rest)
    paths = files_for(folder, list(claims), overwrite=force)
    if plot is not None:
        _check_plot(plot, len(claims), bool(spans), overwrite=force)

    from hirs_opt.verification import find_counterexamples

    with redirect_stdout(sys.stderr):  # What a user's function prints must not break --json.
        found = find_counterexamples(count, **space, **common)
    if as_json:
        records = [_search_record(each, paths[each.claim]) for each in found]
        print_json({"searches": records, "count": count, "seed": seed})
    else:
        again = ["--claims", str(script)] if script else []
        again += ["--threshold", str(threshold)] if threshold != 0.1 else []
        _print_searches(found, paths, again)
    _keep(found, paths, plot, overwrite=force)
    written = [paths[each.claim] for each in found if each.failed]
    written += [plot] if plot is not None and found[0].tested else []
    if written and not as_json:
        say(f"\nWrote {', '.join(map(str, written))}.")


def _verify(s: Scenario, as_json: bool, **arguments: Any) -> None:
    from hirs_opt import verification
    from hirs_opt.verification.finding import findings_table

    with redirect_stdout(sys.stderr):
        findings = verification.verify(s, **arguments)
    if as_json:
        records = [_record(finding) for finding in findings]
        print_json({"findings": records, "warnings": warnings_on(s), "scenario": s.to_dict()})
        return
    _show(findings_table(findings))
    for verdict in ("fails", "holds", "not applicable"):
        if chosen := [f for f in findings if f.verdict == verdict]:
            say(f"\n{verdict.capitalize()}", style="bold")
            for finding in chosen:
                paragraph(f"{finding.claim}: {finding.reason}")
    warn(warnings_on(s))


def _show(table: Table) -> None:
    print_table(table.headers, table.rows, left=table.left or 0)


def _record(finding: "Finding | None") -> dict[str, Any] | None:
    return None if finding is None else {**asdict(finding), "error": finding.error}


def _check_plot(path: Path, claims: int, has_ranges: bool, *, overwrite: bool) -> None:
    from hirs_opt.drawing import style

    if claims != 1 or not has_ranges:
        raise InputError("--plot draws one claim over its ranges. Give one --claim and a --range.")
    style.check_figure_path(path, overwrite=overwrite)


def _keep(
    searches: list["Search"], paths: dict[str, Path], plot: Path | None, *, overwrite: bool
) -> None:
    """Write the counterexamples and the plot, and only then report any case without a verdict."""
    for found in searches:
        if found.failed:
            make_folder(paths[found.claim].parent)
            found.save(paths[found.claim], overwrite=overwrite)
    if plot is not None and searches[0].tested:
        from hirs_opt import plots
        from hirs_opt.drawing import style

        ax = plots.plot_search(searches[0], ax=style.new_axes())
        style.save_figure(ax.figure, plot, overwrite=overwrite)
    if unjudged := [(found.claim, *case) for found in searches for case in found.unjudged]:
        claim, s, error = unjudged[0]
        raise SolverError(
            f"Cases without a verdict: {len(unjudged)}. The first is {claim} on {s!r}. {error}"
        )


def _search_record(found: "Search", path: Path) -> dict[str, Any]:
    from hirs_opt.verification.search import bands

    return {
        "claim": found.claim,
        "tested": found.tested,
        "failed": found.failed,
        "worst": _record(found.worst),
        "counterexample": found.counterexample and found.counterexample.to_dict(),
        "finding": _record(found.finding),
        "file": str(path) if found.failed else None,
        "unjudged": [{"scenario": s.to_dict(), "error": error} for s, error in found.unjudged],
        "ranges": [band._asdict() for band in bands(found)],
        "warnings": found.warnings,
    }


def _print_searches(searches: list["Search"], paths: dict[str, Path], flags: list[str]) -> None:
    from hirs_opt.verification.search import bands_table, remarks, tally

    _show(tally(searches))
    for found in searches:
        if found.failed:
            say(f"\n{found.claim}", style="bold")
            if (where := bands_table(found)).rows:
                _show(where)
            for remark in remarks(found):
                paragraph(remark)
            words = [str(paths[found.claim]), "--claim", found.claim, *flags]
            say(f"  hirs-opt verify {shlex.join(words)}")
    if untested := [found.claim for found in searches if not found.tested]:
        say()
        paragraph(f"No scenario drawn was fit to judge {', '.join(untested)}.")
    warn(text for found in searches for text in found.warnings)
