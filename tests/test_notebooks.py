"""The notebooks run, and say what they show. A conclusion's figures must be among fresh outputs."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))


@pytest.fixture(scope="module")
def kernel():
    """One kernel for them all, since starting one costs more than most notebooks do."""
    manager = KernelManager(kernel_name="python3", ip="127.0.0.1")
    manager.start_kernel(cwd=FOLDER, env={k: v for k, v in os.environ.items() if k != "MPLBACKEND"})
    yield manager
    manager.shutdown_kernel(now=True)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def shown(notebook):
    texts = (o.get("text") or o.get("data", {}).get("text/plain", "") for o in outputs(notebook))
    return "\n".join(texts)


def images(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def figures_in(text):
    """Decimals, and whole numbers of three digits or more."""
    return {float(number) for number in re.findall(r"\d+\.\d+|\d{3,}", text)}


def test_every_study_is_there():
    assert len(NOTEBOOKS) == 7
    manual = (FOLDER.parent / "docs/studies.md").read_text(encoding="utf-8")
    assert [path.name for path in NOTEBOOKS if path.name not in manual] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_its_conclusion_matches_its_outputs(path, kernel):
    stored, fresh = (nbformat.read(path, as_version=4) for _ in range(2))
    fresh.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
    client = NotebookClient(fresh, km=kernel, timeout=600, startup_timeout=300)
    try:
        client.execute()
    finally:
        if client.kc is not None:
            client.kc.stop_channels()

    *body, conclusion = (cell.source for cell in stored.cells)
    assert "**Question.**" in body[0]
    assert conclusion.startswith("## Conclusion")
    claimed = figures_in(conclusion) - figures_in("\n".join(body))
    assert claimed
    for notebook in (stored, fresh):
        assert claimed <= figures_in(shown(notebook))
    assert images(stored) == images(fresh) > 0
    assert not [output for output in outputs(stored) if output.get("name") == "stderr"]
    assert not re.search(r"(?<![\w.])/(\w+/)+|[A-Z]:\\", shown(stored))  # No machine's path.
