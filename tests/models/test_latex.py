"""`to_latex`, against rows written out by hand from `formulations/`, and through a parser."""

import re
import shutil
import subprocess

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from pylatexenc.latexwalker import LatexWalker

import hirs_opt as ho

S = ho.Scenario(budget=300, rician=3, amplification_power="-15 dBm")
TEXT = r"\input{x} 50% & $a_b^c #1 ~ <é> α) ?@!"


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
}


def plain(m):
    """The LaTeX, less what is only spacing and fonts."""
    latex = re.sub(r" \\\\\n& \\qquad \{\}", " ", m.to_latex())
    latex = re.sub(r"\\tag\{(.*)\}", r"&& \1", latex)
    latex = re.sub(r"\\(left|right|textstyle|quad|,)", "", latex)
    return re.sub(" +", " ", re.sub(r"\\(?:mathrm|text)\{([\w ]*)\}", r"\1", latex))


@pytest.fixture(scope="module")
def pages():
    found = {}
    for name, build in MODELS.items():
        m = build()
        m.add_constraint(TEXT, m.add_variable(TEXT + "x", upper=3) >= 1)
        found[name] = m.to_latex()
    return found


@pytest.mark.parametrize("name", MODELS)
def test_every_model_parses_is_short_and_keeps_text_inert(pages, name):
    nodes = LatexWalker(pages[name], tolerant_parsing=False).get_latex_nodes()[0]
    assert [node.environmentname for node in nodes if hasattr(node, "environmentname")] == [
        "align*"
    ]
    assert pages[name].count("\n") < 90
    assert pages[name].count(r"\left") == pages[name].count(r"\right")
    assert r"\input" not in pages[name]
    assert r"\text{\textbackslash{}input\{x\} 50\% \& \$a\_b\textasciicircum{}c \#1" in pages[name]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_itself_takes_every_model(pages, tmp_path):
    start = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}" + "\n"
    source = start + "".join(pages.values()) + r"\end{document}"
    (tmp_path / "all.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-800:]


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
        r"N_{act} \in \mathbb{N}",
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
        r"{1 + r \sum_{n=0}^{19} u_{n}}",
    ):
        assert row in latex


def test_the_milp_shows_the_table_that_each_solve_makes():
    latex = plain(ho.build(S, method="milp"))
    assert r"N_{pas} \ge \sum_a need(a, 2^C - 1) z_a && level" in latex
    assert r"\alpha \le \alpha_{\max} && \text{alpha\_max}" in latex
