"""Released names, arguments, flags and files keep working."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
import typer

import hirs_opt as ho
from hirs_opt.cli import app
from hirs_opt.core.scenario import DEFAULTS
from hirs_opt.editing.explanation import ConstraintReport, Explanation
from hirs_opt.network.baselines import Baseline
from hirs_opt.verification.counterexamples import Search
from tests import oracle

FIXTURES = Path(__file__).parent / "fixtures"
INTERNAL = {
    "hirs_opt.Network.pairs",
    "hirs_opt.Network.serves_all",
    "hirs_opt.Network.needs_target",
}


def function_lines(name, function):
    """A line for each argument, with its place if it can be passed by position."""
    yield name
    parameters = inspect.signature(function).parameters.values()
    for place, p in enumerate(p for p in parameters if p.name != "self"):
        kind = {p.KEYWORD_ONLY: "keyword", p.VAR_KEYWORD: "**"}.get(p.kind, place)
        default = "" if p.default is p.empty else f"={p.default!r}"
        yield f"{name}({kind}: {p.name}{default})"


def class_lines(name, cls):
    yield name
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{f.name}" for f in dataclasses.fields(cls) if f.name[0] != "_")
    ours = [base for base in cls.__mro__ if base.__module__.startswith("hirs_opt")]
    for member in {
        key for base in ours for key in vars(base) if not key.startswith(("_", "model_"))
    }:
        found = getattr(cls, member)
        is_method = inspect.isroutine(found) and callable(found)
        yield from function_lines(f"{name}.{member}", found) if is_method else [f"{name}.{member}"]


def interface():
    for module in (ho, ho.closed_form, ho.extensions, ho.plots):
        for name in module.__all__:
            found, label = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(found):
                yield from class_lines(label, found)
            else:
                yield from function_lines(label, found) if callable(found) else [label]
    for cls in (Explanation, ConstraintReport, Search, Baseline):
        yield from class_lines(cls.__name__, cls)
    yield from function_lines("hirs_opt.Claim", ho.Claim)
    yield from (f"key {key}={default!r}" for key, default in DEFAULTS.items())

    s, counts = ho.Scenario(budget=20), {"n_active": 2, "n_passive": 2}
    network = ho.Network.load(FIXTURES / "format1/network.toml")
    models = {name: ho.build(s, name) for name in ("p1", "p2", "p4", "p5")}
    models |= {name: ho.build(s, name, **counts) for name in ("p3", "phases")}
    models |= {f"network {m}": ho.build(network, method=m) for m in ("milp", "minlp")}
    models["p2 milp"] = ho.build(s, method="milp")
    yield from class_lines("model", type(models["p2"]))
    yield from (f"model.{name}" for name in type(models["p2"]).__annotations__)
    for name, model in models.items():
        listed = (line.split()[0] for line in str(model).splitlines() if line.startswith("  "))
        yield from (f"model {name}: {part}" for part in listed)

    for name, command in typer.main.get_command(app).commands.items():
        for p in command.params:
            yield from (f"hirs-opt {name} {flag}" for flag in (*p.opts, *p.secondary_opts))


def test_the_public_interface_is_the_listed_one():
    listed = set((FIXTURES / "interface.txt").read_text(encoding="utf-8").splitlines())
    found = set(interface()) - INTERNAL
    optional = {re.sub(r"=.*\)$", ")", line) for line in found}  # An argument may gain a default.
    assert sorted(listed - found - optional) == [], "These were released, and must stay."
    assert sorted(found - listed) == [], "If these are meant to be public, list them."


def test_a_stored_scenario_opens_whole():
    s = ho.Scenario.load(FIXTURES / "format1/scenario.toml")
    assert s == ho.Scenario(
        budget=1234.5, tx_power="20 mW", rician="los", phase_bits=2, tile_size=4
    )


def test_a_stored_result_opens_whole():
    r = ho.Result.load(FIXTURES / "format1/result.json")
    assert (r.status, r.problem, r.n_active, r.n_passive) == ("optimal", "p3", 3, 50)
    assert r.scenario == ho.Scenario(rician="los")
    assert r.alphas == pytest.approx([10**1.4] * 3)
    assert r.capacity == pytest.approx(oracle.capacity(r.scenario, 3, 50, 10**1.4))
