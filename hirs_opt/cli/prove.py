"""`hirs-opt prove`: claims for all parameters."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hirs_opt.cli import claims, options
from hirs_opt.cli.output import print_json, print_table, say
from hirs_opt.io import files
from hirs_opt.io.progress import progress_bar

if TYPE_CHECKING:
    from hirs_opt.verification import Proof


def prove(
    file: options.File = None,
    settings: options.Settings = None,
    names: claims.Names = None,
    script: claims.Script = None,
    spans: claims.Spans = None,
    fix_rest: claims.FixRest = False,
    time_limit: Annotated[float, typer.Option(help="Seconds for each claim.")] = 60,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write SMT-LIB scripts and counterexamples here."
        ),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Prove the paper's claims, or your own, for all parameters; keys given stay."""
    from hirs_opt import verification

    s = options.read_scenario(file, settings)
    space = claims.read_space(s, settings, spans, fix_rest=fix_rest)
    chosen = claims.read_claims(names or [], script)
    paths = claims.files_for(output, list(chosen), overwrite=force) if output else {}
    for path in paths.values():
        if path.parent.exists():
            files.check_writable(path.with_suffix(".smt2"), overwrite=force)

    proofs = []
    # What a user's function prints must not break --json.
    with progress_bar("Proving", len(chosen)) as advance, redirect_stdout(sys.stderr):
        for claim in chosen.values():
            proofs.append(verification.prove(claim, **space, time_limit=time_limit))
            advance(1)
    written = [_write(proof, paths[proof.claim], force) if paths else [] for proof in proofs]
    if as_json:
        print_json({"proofs": list(map(_record, proofs, written))})
        return
    _print(proofs)
    if count := sum(map(len, written)):
        say(f"\nFiles written to {output}: {count}.")


def _write(proof: "Proof", path: Path, overwrite: bool) -> list[Path]:
    """The counterexample to `path`, and the script beside it, where the claim has them."""
    from hirs_opt.verification.search import save_counterexample

    written = []
    if proof._script is not None:
        claims.make_folder(path.parent)
        written.append(path.with_suffix(".smt2"))
        proof.export(written[0], overwrite=overwrite)
    if proof.counterexample is not None:
        claims.make_folder(path.parent)
        written.append(path)
        save_counterexample(proof.claim, proof.counterexample, path, overwrite=overwrite)
    return written


def _record(proof: "Proof", written: list[Path]) -> dict[str, Any]:
    return {
        "claim": proof.claim,
        "verdict": proof.verdict,
        "reason": proof.reason,
        "counterexample": proof.counterexample and proof.counterexample.to_dict(),
        "files": list(map(str, written)),
    }


def _print(proofs: list["Proof"]) -> None:
    print_table(("Claim", "Verdict"), [(proof.claim, proof.verdict) for proof in proofs], left=2)
    for verdict in ("proven", "refuted", "unknown"):
        if chosen := [proof for proof in proofs if proof.verdict == verdict]:
            say(f"\n{verdict.capitalize()}", style="bold")
            for proof in chosen:
                claims.paragraph(f"{proof.claim}: {proof.reason}")
