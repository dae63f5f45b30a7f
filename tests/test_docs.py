"""The examples of the README and the manual run, and their links resolve.

A page's blocks run in order, in one folder that holds models/, and its Python blocks share their names.
A mission in TOML is saved there under the name in its first line, as `# astra.toml`, or as mission.toml.
To leave a block out, put `<!-- not run: reason -->` just above it.
"""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

import rpo_opt as rpo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HOW_TO = ROOT / "docs" / "how-to.md"
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
MARKDOWN = MarkdownIt("commonmark").enable("table")

EXCUSE = re.compile(r"<!-- not run: \w.* -->")
COMMAND = re.compile(r"^(\$ )?(rpo-opt|python -m rpo_opt) ", re.MULTILINE)
# The package under test is installed already, and a test must not install another.
INSTALLATION = re.compile(r"^(\$ )?(python3? -m )?(pip|pipx|uv|venv|make|git) .*", re.MULTILINE)


class Block(NamedTuple):
    language: str
    text: str
    line: int


def parse(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    return MARKDOWN.parse(text)


def examples(page):
    tokens, blocks = parse(page), []
    for before, token in pairwise([None, *tokens]):
        if token.type not in ("fence", "code_block") or (before and EXCUSE.fullmatch(before.content.strip())):
            continue
        if token.info in ("python", "py", "toml"):
            blocks.append(Block(token.info, token.content, token.map[0] + 1))
        elif COMMAND.search(token.content):
            blocks.append(Block("sh", token.content, token.map[0] + 1))
    return blocks


def run_examples(page):
    names = {"__name__": "example"}
    for block in examples(page):
        if block.language == "sh":
            run_commands(block, page)
        elif block.language == "toml":
            load_mission(block)
        else:
            # The blank lines make a traceback point at the page's own line.
            exec(compile("\n" * block.line + block.text, page, "exec"), names)


def run_commands(block, page):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", INSTALLATION.sub("", block.text)],
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, f"{page.name}:{block.line}\n{block.text}\n{done.stdout}\n{done.stderr}"


def load_mission(block):
    if "kind" in tomllib.loads(block.text):
        named = re.match(r"# ([\w-]+\.toml)\b", block.text)
        path = Path(named[1] if named else "mission.toml")
        path.write_text(block.text, encoding="utf-8")
        rpo.load(path)


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    tokens, seen, names = parse(page), Counter(), set()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            words = "".join(part.content for part in heading.children)
            name = re.sub(r"[^\w\- ]", "", words.lower()).replace(" ", "-")
            names.add(f"{name}-{seen[name]}" if seen[name] else name)
            seen[name] += 1
    return names


def broken_links(page):
    parts = [part for token in parse(page) for part in token.children or ()]
    broken = []
    for link in filter(None, (part.attrs.get("href") or part.attrs.get("src") for part in parts)):
        address = urlsplit(link)
        if address.scheme:
            continue
        target = page.parent / unquote(address.path) if address.path else page
        if not target.exists() or (address.fragment and unquote(address.fragment) not in anchors(target)):
            broken.append(link)
    return broken


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p) and p != HOW_TO], ids=lambda page: page.stem
)
def test_examples_run(page, folder):
    run_examples(page)


@pytest.mark.parametrize("recipe", examples(HOW_TO), ids=lambda recipe: f"line {recipe.line}")
def test_each_recipe_stands_alone_and_gives_a_verified_plan_in_ten_lines(recipe, folder):
    assert len(recipe.text.splitlines()) <= 10
    names = {}
    exec(recipe.text, names)
    if "result" in names:
        assert [row.replay for row in names["result"].rows] == ["passed", "passed"]
    else:
        assert names["plan"].found
        assert names["plan"].verify().ok


def test_the_reference_of_keys_is_up_to_date():
    writer = runpy.run_path(str(ROOT / "docs" / "write_keys.py"))
    assert writer["PAGE"].read_text(encoding="utf-8") == writer["page"](), "run docs/write_keys.py"


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.stem)
def test_links_resolve(page):
    assert broken_links(page) == []


@pytest.mark.parametrize(
    ("block", "error"),
    [
        ("```python\n1 / 0\n```", ZeroDivisionError),
        ("```\nrpo-opt solve absent.toml\ntrue\n```", AssertionError),
        ('```toml\nkind = "tour"\n```', rpo.InputError),
    ],
    ids=["python", "sh", "toml"],
)
def test_a_wrong_example_fails_unless_a_reason_stands_just_above_it(block, error, folder):
    page = folder / "page.md"
    page.write_text(f"<!-- not run: it is wrong -->\n{block}\n")
    assert examples(page) == []
    page.write_text(f"<!-- not run: it is wrong -->\n\nWords.\n\n{block}\n")
    with pytest.raises(error):
        run_examples(page)


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `legs` method\n[a](#the-legs-method) [b](page.md#legs) ![c](absent.png)\n")
    assert broken_links(page) == ["page.md#legs", "absent.png"]
