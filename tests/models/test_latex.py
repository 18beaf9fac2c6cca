"""`to_latex`, against rows written out by hand from `formulations/`, and through a parser."""

import math
import re
import shutil
import subprocess

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from pylatexenc.latexwalker import LatexWalker

import hirs_opt as ho
from hirs_opt.editing.latex import fitting

S = ho.Scenario(budget=300, rician=3, amplification_power="-15 dBm")
TEXT = r"\input{x} 50% & $a_b^c #1 ~ <é> α) ?@!"
KEYS = {"tile_size": 4, "supply_cost": 20, "max_elements": 900, "max_element_power": "-20 dBm"}
KEYS |= {"direct_exponent": 4, "total_amplification_power": "0 dBm"}


def town(sites, users, **keys):
    def entries(names, height):
        places = np.random.default_rng(len(names)).uniform(20, 80, (len(names), 2)).tolist()
        return [{"name": n, "position": [*xy, height]} for n, xy in zip(names, places, strict=True)]

    sites = [TEXT, *(f"site {i}" for i in range(1, sites))]
    users = [f"user {j}" for j in range(users)]
    return ho.Network(
        budget=3000,
        base_station=[0, 0, 25],
        sites=entries(sites, 8),
        users=entries(users, 1.5),
        **keys,
    )


MODELS = {
    "p1": lambda: ho.build(S.replace(budget=20), "p1", draws=8),
    "p2": lambda: ho.build(S),
    "p2 extended": lambda: ho.build(S.replace(tile_size=4, supply_cost=20), target_capacity=5),
    "p2 milp": lambda: ho.build(S, method="milp"),
    "p3": lambda: ho.build(S, "p3", n_active=500, n_passive=9, bs_scale=np.linspace(1, 2, 500)),
    "p4": lambda: ho.build(S, "p4"),
    "p4 milp": lambda: ho.build(S, "p4", method="milp", target_capacity=5),
    "placement": lambda: ho.build(
        ho.Scenario(span=80, frequency="3.5 GHz", bs_path_loss="umi-los")
    ),
    "p5": lambda: ho.build(S, "p5"),
    "phases": lambda: ho.build(S, "phases", n_active=4, n_passive=400),
    "network": lambda: ho.build(town(6, 25, objective="sum"), method="minlp"),
    "chain": lambda: ho.build(
        town(5, 1, rician=9), "chain", user="user 0", through=[TEXT, "site 1", "site 2", "site 3"]
    ),
    "cover": lambda: ho.build(town(6, 25, objective="coverage", target_capacity=8), method="milp"),
    "max-min cover": lambda: ho.build(town(3, 4), method="milp"),
    "columns": lambda: ho.build(town(3, 4, total_amplification_power="0 dBm"), method="columns"),
    "network with keys": lambda: ho.build(
        town(3, 4, objective="min-cost", target_capacity=5, max_users=2, max_sites=2, **KEYS),
        method="minlp",
    ),
    "short chain with keys": lambda: ho.build(
        town(2, 1, **KEYS), "chain", user="user 0", through=["site 1", TEXT], target_capacity=3
    ),
    "efficiency": lambda: ho.build(
        S.replace(maximize="energy_efficiency", shared_power="20 dBm", circuit_power="1 W")
    ),
    "throughput": lambda: ho.build(
        town(4, 5, objective="throughput", reflection_loss="2 dB", serve_direct=True, **KEYS),
        method="minlp",
    ),
    "receivers": lambda: with_receivers(ho.build(S.replace(reflection_loss="2 dB"))),
    "long rows": lambda: with_long_rows(ho.build(S)),
}


def with_receivers(m):
    eve = m.add_receiver("eve", distance=10, aligned=True, rician=1)
    tag = m.add_receiver("tag", distance=3, aligned=False)
    m.add_constraint("harvest", tag.signal_power >= 1e-3 * m.signal_power + m.alpha_sum * 1e-12)
    m.set_objective(m.capacity - eve.capacity, "maximize")
    return m


def with_long_rows(m):
    """Sums that are too long for a line, inside each kind of group."""
    parts = [m.add_variable(f"{name} of the users' own") for name in ("WWMM", "heat", "µ", "area")]
    long = sum(1.234567e-7 * k * x * m.n_active for k, x in enumerate(parts, 1))
    rows = [long / (1 + long), pyo.sqrt(long) ** 3, 2**long, abs(pyo.log(pyo.exp(long) + long))]
    rows += [math.prod(parts * 3), m.add_variable("W" * 90, meaning="Σα² in " + "W" * 90)]
    m.add_constraint("a long name " * 9, [row <= 1 for row in rows])
    m.set_objective(m.capacity - long, "maximize")
    return m


def plain(m):
    """The LaTeX, less what is only spacing and fonts."""
    latex = re.sub(r" \\\\\n& \\qquad\\quad \{\}", " ", m.to_latex())
    latex = re.sub(r"\\tag\{(.*)\}", r"&& \1", latex)
    latex = re.sub(r"_\{\\substack.*?\}\}\\quad", " &", latex)
    latex = re.sub(r"\\(left|right|big[lr]|textstyle|q?quad)", "", latex).replace(r"\,", " ")
    latex = re.sub(r"\{(0 \\le \w < \d+)\}", r"\1", latex).replace(r"\in", r" \in")
    return re.sub(" +", " ", re.sub(r"\\(?:mathrm|text)\{([\w ]*)\}", r"\1", latex))


@pytest.fixture(scope="module")
def pages():
    found = {}
    for name, build in MODELS.items():
        m = build()
        own = m.cost if name == "columns" else m.add_variable(TEXT + "x", upper=3)
        m.add_constraint(TEXT, own >= 0 if name == "columns" else own >= 1)
        found[name] = m.to_latex()
    return found


@pytest.mark.parametrize("name", MODELS)
def test_every_model_parses_is_short_and_keeps_text_inert(pages, name):
    nodes = LatexWalker(pages[name], tolerant_parsing=False).get_latex_nodes()[0]
    assert [node.environmentname for node in nodes if hasattr(node, "environmentname")] == [
        "align*"
    ]
    assert pages[name].count("\n") < 100
    assert pages[name].count(r"\left") == pages[name].count(r"\right")
    assert r"\input" not in pages[name]
    assert r"\textbackslash{}input\{x\} 50\% \& \$a\_b\textasciicircum{}c \#1" in pages[name]


@pytest.mark.parametrize("name", MODELS)
def test_every_model_fits_and_defines_what_it_uses(pages, name):
    body, notation = pages[name].split(r"\begin{align*}")[1].split(r"\end{align*}")
    objective, *rows = (
        re.sub(r"\\tag.*|\\text\{s.t.\}|\\;", "", row) for row in body.strip().splitlines()
    )
    assert re.match(r"& \\(max|min)_\{\\substack\{[^}]", objective)
    assert max(fitting.width(row.lstrip("& ").rstrip("\\")) for row in rows) <= fitting.COLUMN
    assert not re.search(r"\\text\{[a-z_\\]+\.[a-z]{2}|\\phi", body)
    assert not re.search(r"10\^\{-?\d+\} \\cdot [\d(]", body)
    formulas = re.sub(r"\\(text|mathrm|mathbb)\{[^{}]*\}", "", " ".join([objective, *rows]))
    letters = set(re.findall(r"\\[a-zA-Z]+|[a-zA-Z]", formulas))
    defined = "".join(re.findall(r"\$.*?\$", notation.replace(r"\$", "")))
    greek = {r"\alpha", r"\beta", r"\gamma", r"\rho", r"\sigma", r"\tau", r"\theta", r"\xi"}
    capitals = {letter for letter in letters if letter.isupper() and len(letter) == 1}
    assert [x for x in capitals | (letters & greek) if x not in defined] == []


def has_ieeetran():
    files = ["IEEEtran.cls", "ptmr7t.tfm"]
    found = shutil.which("pdflatex") and subprocess.run(["kpsewhich", *files], capture_output=True)
    return found and len(found.stdout.split()) == len(files)


@pytest.mark.skipif(not has_ieeetran(), reason="needs pdflatex with IEEEtran and its fonts")
def test_latex_itself_sets_every_model_in_two_columns(pages, tmp_path):
    start = r"\documentclass{IEEEtran}\usepackage{amsmath,amssymb}\begin{document}" + "\n"
    source = start + "".join(pages.values()) + r"\end{document}"
    (tmp_path / "all.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-800:]
    assert b"Overfull" not in done.stdout


def test_max_min_is_printed_as_asked_and_an_export_leaves_it_alone(tmp_path):
    assert r"\max & \tau" in plain(ho.build(town(3, 4), method="milp"))
    m = ho.build(town(3, 4), method="milp", target_capacity=7.5)
    before = m.to_latex()
    assert r"\min & W" in plain(m) and r"\tau = 7.5" in before and "Max-min is" in before
    m.export(tmp_path / "cover.lp")
    m.solve()
    assert m.to_latex() == before


def test_a_part_without_a_symbol_gets_one_with_a_meaning():
    m = ho.build(S)
    m.native.definitions.spare_heat = pyo.Var(bounds=(0, 2))
    racks = m.add_variable("racks", meaning="racks of 19 inches")
    m.add_constraint("cool", racks <= m.native.definitions.spare_heat)
    latex = plain(m)
    assert r"racks \le {\phi^{(1)}} && cool" in latex
    assert r"${\phi^{(1)}}$: spare heat" in latex and "$racks$: racks of 19 inches" in latex


def test_p2_is_in_the_papers_symbols():
    latex = plain(ho.build(S))
    for row in (
        r"\max & C ",
        r"C = \log_2(1 + SNR)",
        r"W \le W_{0} && budget",
        "W = W_{act} N_{act} + W_{pas} N_{pas}",
        r"S_{2} \le \alpha_{\max}^{2} N_{act}",
        r"(1 + r S_{2}) = s^{2} + (1-\rho) G (S_{2} + N_{pas})",
        r"P_{I} = 3.16228 \cdot 10^{-5}",
        r"N_{act}, N_{pas} \in \mathbb{N}",
    ):
        assert row in latex


@pytest.mark.parametrize("method", ["minlp", "milp"])
def test_edits_show(method):
    m = ho.build(S, method=method)
    racks = m.add_variable("racks", integer=True, upper=9)
    m.add_constraint("space", 5 * m.n_active - (m.n_passive + 2) <= 1234567 * racks)
    m.drop_constraint("power")
    m.n_passive.setub(200)
    m.n_active.fix(7)
    m.set_objective(m.cost + 300 * racks, "minimize")
    latex = plain(m)
    assert r"\min & W + 300 racks" in latex
    assert r"5 N_{act} - (N_{pas} + 2) \le 1234567 racks && space" in latex
    assert r"N_{pas} \in \mathbb{Z} \cap [0, 200]" in latex
    assert "N_{act} = 7" in latex
    assert "&& power" not in latex and "P_{I}" not in latex


def test_families_collapse_and_a_part_is_not_passed_off_as_the_whole():
    m = ho.build(S)
    n = m.native
    n.w = pyo.Var(range(9), range(6), bounds=(0, 1))
    n.rows = pyo.Constraint(range(9), rule=lambda n, i: sum(n.w[i, :]) <= 2)
    n.weighted = pyo.Constraint(
        range(6), rule=lambda n, j: sum(i * n.w[i, j] for i in range(9)) <= j
    )
    n.some = pyo.Constraint(range(5), rule=lambda n, i: sum(n.w[i, :]) >= 1)
    n.twice = pyo.Constraint(range(9), rule=lambda n, i: sum(n.w[i, :]) + n.w[i, 0] >= 0.5)
    n.half = pyo.Constraint(expr=sum(n.w[i, 0] for i in range(5)) <= 3)
    n.rising = pyo.Constraint(range(8), rule=lambda n, i: n.w[i, 2] <= n.w[i + 1, 2])
    latex = re.sub(r"\^\{\(\d+\)\}", "", plain(m))
    for row in (
        r"\sum_{j} w_{i,j} \le 2 \forall i && rows",
        r"\sum_{i} \theta_{j,i} w_{i,j} \le \theta_{j} \forall j && weighted",
        r"\sum_{j} w_{i,j} \ge 1 \forall i \in \mathcal{S} && some",
        r"\sum_{j} \theta_{i,j} w_{i,j} \ge 0.5 \forall i && twice",
        r"\sum_{i \in \mathcal{S}} w_{i,0} \le 3 && half",
        r"w_{i,2} \le w_{i+1,2} \forall i \in \mathcal{S} && rising",
    ):
        assert row in latex


def test_vectors_are_written_by_entry():
    m = ho.build(S, "p3", n_active=20, n_passive=9)
    m.add_constraint("taper", cp.abs(cp.diff(m.gain)) <= 2)
    m.add_constraint("odd", cp.sum_squares(m.gain[1::2]) <= 900)
    m.add_constraint("ends", m.gain[-1] >= 2 * m.gain[0] - cp.min(m.gain))
    latex = plain(m)
    for row in (
        r"\max & C ",
        r"u_{n} \ge \alpha_{\min}^2 0 \le n < 20",
        r"|u_{n+1} - u_{n}| \le 2 0 \le n < 19 && taper",
        r"\sum_{n=0}^{9} u_{2n+1}^{2} \le 900 && odd",
        r"2 u_{0} - \operatorname{min}((u_{n})_{n}) \le u_{19} && ends",
        r"(1 + r \sum_{n=0}^{19} u_{n})^{-1}",
    ):
        assert row in latex


def test_the_milp_shows_the_table_that_each_solve_makes():
    latex = plain(ho.build(S, method="milp"))
    assert r"N_{pas} \ge \sum_a need(a, 2^{C} - 1) z_a" in latex
    assert r"\tau" not in latex
    assert r"\alpha \le \alpha_{\max} && \text{alpha\_max}" in latex


def test_networks_show_the_rows_that_only_a_solve_adds():
    assert r"z_{i,j} (1 - x_{i,j}) = 0" in plain(ho.build(town(4, 5), method="minlp"))
    assert r"(y, w, e, F) \in \mathcal{F}" in plain(ho.build(town(4, 5), method="columns"))
