"""The rules on imports that import-linter cannot state."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

PACKAGE = Path(__file__).parents[1] / "rpo_opt"


def test_no_modules_import_each_other_in_a_circle():
    # Imports inside functions, and those for type checkers, count too.
    graph = grimp.build_graph("rpo_opt", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 100


def test_no_module_imports_a_private_name():
    private = [
        f"{path.relative_to(PACKAGE)}: {each.name}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("rpo_opt")
        for each in node.names
        if each.name.startswith("_") and not each.name.endswith("__")
    ]
    assert not private
