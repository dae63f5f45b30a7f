"""Each notebook is stored with its results, runs in a real kernel, and leaves nothing behind."""

import ast
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from IPython.lib.pretty import pretty

import rpo_opt as rpo
from notebooks.refresh import NOTEBOOKS, execute
from rpo_opt.core.verdict import Check, Verdict

ROOT = Path(__file__).parents[1]
MOST_BYTES = 150_000
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    return notebook


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_every_kind_has_a_notebook():
    kinds = {rpo.load(path).kind for path in (ROOT / "models").glob("*.toml")}
    assert kinds
    assert kinds <= {path.stem.partition("_")[2] for path in NOTEBOOKS}


def test_ipython_without_html_shows_the_tables_as_text():
    mission = rpo.load(ROOT / "models" / "inspection_one.toml")
    assert pretty(mission) == str(mission)
    verdict = Verdict((Check("dwell", True, "every stay is long enough"),))
    assert pretty(verdict) == str(verdict)


@each_notebook
def test_notebook_is_stored_small_with_its_results(path):
    cells = code_cells(read(path))
    assert all(cell.outputs for cell in cells[1:]), "run notebooks/refresh.py"
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any(cell.metadata for cell in cells)
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"(?<!\S)/\w+/|[A-Z]:\\", text), "a result holds an absolute path"
    assert path.stat().st_size < MOST_BYTES


@each_notebook
def test_notebook_uses_public_names(path):
    for cell in code_cells(read(path)):
        assert "rpo_opt." not in cell.source
        assert set(re.findall(r"\brpo\.(\w+)", cell.source)) <= set(rpo.__all__)
        names = [node.attr for node in ast.walk(ast.parse(cell.source)) if isinstance(node, ast.Attribute)]
        assert not [name for name in names if name.startswith("_")]


@each_notebook
def test_notebook_shows_tables_and_pictures(path, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    root = tmp_path / "clone"
    shutil.copytree(ROOT / "models", root / "models")
    (root / "notebooks").mkdir()
    before = set(root.rglob("*"))

    notebook = read(path)
    # Jupyter starts a kernel beside the notebook, and some editors at the root. They take turns.
    execute(notebook, root if NOTEBOOKS.index(path) % 2 else root / "notebooks")

    assert set(root.rglob("*")) == before
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert all(cell.outputs for cell in code_cells(notebook)[1:]), "a cell after the first shows nothing"
    shown = [output.data for output in outputs if "data" in output]
    tables = [data["text/html"] for data in shown if "<table" in data.get("text/html", "")]
    pictures = [data for data in shown if {"image/png", "image/gif"} & set(data)]
    assert tables
    assert pictures
    assert len(tables) + len(pictures) == len(shown), "a result is shown as a bare repr"
    for table in tables:
        assert not re.search(r"Status no_solution|Replay failed|crashed", re.sub(r"(<.*?>)+", " ", table))
