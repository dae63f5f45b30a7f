"""What MkDocs adds to the manual's files: a front page, the API reference and typeset maths."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import rpo_opt as rpo

ROOT = Path(__file__).parents[1]
MATHS = re.compile(r"^```math\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LINK_OUT_OF_THE_SITE = re.compile(r"\[([^\]]*)\]\((?:\.\./|notebooks)[^)]*\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README as the front page, and a page with every public name."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    members = [getattr(rpo, name) for name in sorted(rpo.__all__, key=str.casefold)]
    api = "\n\n".join(["# Python API", *(f"::: {each.__module__}.{each.__name__}" for each in members)])
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "api.md", content=api))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Set `math` blocks as MathML, which needs no script, and unlink the files that the site lacks."""
    typeset = MATHS.sub(lambda block: f"<div>{convert(block[1].strip(), display='block')}</div>", markdown)
    return LINK_OUT_OF_THE_SITE.sub(r"\1", typeset)
