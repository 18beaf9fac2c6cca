"""Write a Pyomo model as a file that other solvers read."""

import io
from pathlib import Path
from typing import Any

from pyomo.repn.plugins.nl_writer import NLWriter

from hirs_opt.errors import InfeasibleError, InputError
from hirs_opt.io import files
from hirs_opt.solvers import mixed_integer

NONLINEAR_SUFFIXES = (".nl", ".gms")
LINEAR_SUFFIXES = (".lp", ".mps")


def check_suffix(path: files.FilePath, *, linear: bool) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in NONLINEAR_SUFFIXES + LINEAR_SUFFIXES:
        raise InputError(f"{path}: name a .nl or .gms file (MINLP), or a .lp or .mps file (MILP).")
    if linear and suffix not in LINEAR_SUFFIXES:
        raise InputError(f"{path}: {suffix} is for the MINLP. Write the MILP as .lp or .mps.")
    if not linear and suffix not in NONLINEAR_SUFFIXES:
        raise InputError(
            f"{path}: {suffix} cannot hold the MINLP's roots and logarithms. Write .nl or .gms, "
            "or export the MILP for a target capacity."
        )


def write(native: Any, path: files.FilePath, *, overwrite: bool) -> None:
    with mixed_integer.without_constant_rows(native) as (broken, _):
        if broken:
            raise InfeasibleError(f"{broken[0]!r} is false whatever the design.", broken)
        target = files.check_writable(path, overwrite=overwrite)
        suffix = target.suffix.lower()
        if suffix == ".nl":
            _write_nl(native, target, overwrite=overwrite)
            return
        options: dict[str, Any] = {"symbolic_solver_labels": True}
        if suffix == ".gms":
            options |= {"mtype": "minlp", "add_options": ["option optcr = 1e-8;"]}
        with files.atomic(target, overwrite=overwrite) as scratch, mixed_integer.quiet():
            try:
                native.write(str(scratch), suffix[1:].replace("gms", "gams"), io_options=options)
            except (RuntimeError, ValueError) as error:
                raise InputError(
                    f"{suffix} cannot hold this model: {error}. Use names of letters, digits and _."
                ) from None


def _write_nl(native: Any, target: Path, *, overwrite: bool) -> None:
    """The format has no names, so solvers read them from a `.col` and a `.row` file beside it."""
    texts = {suffix: io.StringIO() for suffix in (target.suffix, ".row", ".col")}
    for suffix in texts:
        files.check_writable(target.with_suffix(suffix), overwrite=overwrite)
    NLWriter().write(
        native,
        *texts.values(),
        symbolic_solver_labels=True,
        linear_presolve=False,
        scale_model=False,
        export_defined_variables=False,
    )
    for suffix, text in reversed(texts.items()):
        files.write_text(target.with_suffix(suffix), text.getvalue(), overwrite=overwrite)
