"""Write a Pyomo model as a file that other solvers read."""

import io
import re
import tempfile
import unicodedata
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import WriterFactory
from pyomo.repn.plugins.nl_writer import NLWriter

from hirs_opt.errors import InfeasibleError, InputError
from hirs_opt.io import files
from hirs_opt.solvers import mixed_integer, others
from hirs_opt.solvers.rows import objective_of

NONLINEAR_SUFFIXES = (".nl", ".gms")
LINEAR_SUFFIXES = (".lp", ".mps")

_LONGEST = 52
"""GAMS takes 63 characters, and a name may yet gain a number and an ending."""

_RESERVED = {
    ".lp": """bin binaries binary bound bounds end free gen general generals int integer integers
        max maximise maximize maximum min minimise minimize minimum one_var_constant semi semis sos
        st subject such that to""",
    ".mps": """bound bounds columns endata marker name objname objsense one_var_constant ranges rhs
        rows""",
    ".gms": """abort abs acronym acronyms alias all and arccos arcsin arctan arctan2 assign beta
        betareg binary binomial break card ceil centropy continue cos cosh cvpower diag display div
        div0 do edist else elseif endfor endif endloop endwhile entropy eps eq equation equations
        eqv errorf etsolve execute exp fact file files floor for frac free function functions
        gamma gammareg gams_model gams_objective ge gt if ifthen imp integer le log log10 log2
        logbeta loggamma logit loop lt mapval max maximizing min minimizing minlp mod model models
        modelstat na ne negative no nonnegative normal not numdvar numequ numnz numvar objest objval
        option options or ord parameter parameters pi poly positive power prod put putclose repeat
        round rpower sameas sand scalar scalars semicont semiint set sets sigmoid sign signpower sin
        singleton sinh sleep smax smin solve solvestat sor sos1 sos2 sqr sqrt sum system table
        tables tan tanh then trunc undf uniform uniformint until using variable variables vcpower
        while xor yes""",
}


def check_suffix(path: files.FilePath, *, linear: bool) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in NONLINEAR_SUFFIXES + LINEAR_SUFFIXES:
        raise InputError(f"{path}: name a .nl or .gms file (MINLP), .lp or .mps (MILP), or .tex.")
    if linear and suffix not in LINEAR_SUFFIXES:
        raise InputError(f"{path}: {suffix} is for the MINLP. Write the MILP as .lp or .mps.")
    if not linear and suffix not in NONLINEAR_SUFFIXES:
        raise InputError(
            f"{path}: {suffix} cannot hold the MINLP's roots and logarithms. Write .nl or .gms, "
            "or export the MILP for a target capacity."
        )


def write(native: Any, path: files.FilePath, *, overwrite: bool) -> None:
    with mixed_integer.without_constant_rows(native) as (broken, _), mixed_integer.quiet():
        if broken:
            raise InfeasibleError(f"{broken[0]!r} is false whatever the design.", broken)
        target = files.check_writable(path, overwrite=overwrite)
        suffix = target.suffix.lower()
        try:
            with others.whole_bounds(native):
                texts = _nl(native) if suffix == ".nl" else {suffix: _labelled(native, suffix)}
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{suffix} cannot hold this model: {error}") from None
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    targets = {target if end == suffix else target.with_suffix(end): x for end, x in texts.items()}
    with ExitStack() as together:  # New names must never stand beside an old model.
        for file, text in targets.items():
            scratch = together.enter_context(files.atomic(file, overwrite=overwrite))
            scratch.write_text(text, encoding="utf-8", newline="")
            files.flush(scratch)


def _nl(native: Any) -> dict[str, str]:
    """The format has no names, so solvers read them from a `.col` and a `.row` file beside it."""
    text, label = io.StringIO(), _Labels(".nl")
    written = NLWriter().write(
        native, text, linear_presolve=False, scale_model=False, export_defined_variables=False
    )
    columns = list(map(label, written.variables))
    rows = list(map(label, (*written.constraints, *written.objectives)))
    longest = " ".join(str(max(map(len, names), default=0)) for names in (rows, columns))
    return {
        ".col": "".join(f"{name}\n" for name in columns),
        ".row": "".join(f"{name}\n" for name in rows),
        ".nl": re.sub(r"0 0(?=\t# max name)", longest, text.getvalue(), count=1),
    }


def _labelled(native: Any, suffix: str) -> str:
    label, notes = _Labels(suffix), []
    options: dict[str, Any] = {"labeler": label}
    objective = objective_of(native)
    goal, sense, title = objective.expr, objective.sense, native.name
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "model")
        try:
            native.name = "hirs_opt"
            if suffix == ".gms":
                options |= {"mtype": "minlp", "add_options": ["option optcr = 1e-8;"]}
            if suffix == ".mps":  # CBC ignores OBJSENSE, and GLPK refuses it.
                options["skip_objective_sense"] = True
                if sense == pyo.maximize:
                    objective.expr, objective.sense = -goal, pyo.minimize
                    notes.append("The model maximises. This file minimises the negated objective.")
            kind = suffix[1:].replace("gms", "gams")
            writer = WriterFactory(kind, **({"int_marker": True} if kind == "mps" else {}))
            writer(native, str(scratch), lambda _: True, options)
        finally:
            objective.expr, objective.sense, native.name = goal, sense, title
        text = scratch.read_text()
    if suffix == ".mps":  # GLPK would take these stand-ins for infinity at their word.
        text = re.sub(r"LI( BOUND \S+) -10E20", r"MI\1", text)
        text = re.sub(r"UI( BOUND \S+) 10E20", r"PL\1", text)
        text = text.replace("NAME hirs_opt", "NAME hirs_opt FREE")  # CBC guesses otherwise.
    mark = "\\" if suffix == ".lp" else "*"
    return "".join(f"{mark} {note}\n" for note in notes + label.legend) + text


class _Labels:
    """Gives each variable and row a name of its own that every reader of one format takes."""

    def __init__(self, suffix: str) -> None:
        self._suffix = suffix
        self._given: dict[int, str] = {}
        self._taken = set(_RESERVED.get(suffix, "").split())
        self._counts: Counter[str] = Counter()
        self.legend: list[str] = []

    def __call__(self, part: Any) -> str:
        if id(part) not in self._given:
            self._given[id(part)] = self._new(part.name)
        return self._given[id(part)]

    def _new(self, name: str) -> str:
        label = stem = self._spelt(name)
        # GAMS ignores case, and its writer splits a range into two rows with these endings.
        while any(label.lower() + end in self._taken for end in ("", "_lo", "_hi")):
            self._counts[stem.lower()] += 1
            label = f"{stem}_{self._counts[stem.lower()] + 1}"
        self._taken |= {label.lower() + end for end in ("", "_lo", "_hi")}
        if re.findall(r"[^][().,_']", label) != re.findall(r"[^][().,_']", name):
            self.legend.append(f"{label} is {name!a}"[:250])
        return label

    def _spelt(self, name: str) -> str:
        if self._suffix == ".nl":
            return name.encode("unicode_escape").decode()[:250]
        plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name)).replace("'", "")
        if self._suffix == ".gms":
            plain = re.sub(r"[^A-Za-z0-9]", "_", plain.removesuffix("]"))
        else:
            plain = re.sub(r"[^A-Za-z0-9()]", "_", plain.replace("[", "(").replace("]", ")"))
        # A reader would take "e5", "inf..." or "nan..." for a number.
        prefix = "" if re.match(r"(?i)(?!e\d|e$|ee|inf|nan)[a-z]", plain) else "x_"
        return (prefix + plain)[:_LONGEST]
