"""What MkDocs adds to the manual's files: a front page, the API reference and typeset maths."""

import json
import re
from collections.abc import Iterator
from inspect import isclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import rpo_opt as rpo
from rpo_opt.core.data import Data

ROOT = Path(__file__).parents[1]
MATHS = re.compile(r"^```math\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LINK_OUT_OF_THE_SITE = re.compile(r"\[([^\]]*)\]\((?:\.\./|notebooks)[^)]*\)")
RESULTS = (
    *(f"core.plan:{name}" for name in ("VehiclePlan", "Impulse", "Burn", "Dump", "Visit")),
    *(f"core.verdict:{name}" for name in ("Verdict", "Check", "TruthCheck", "Miss")),
    *(f"studies.dispersion.result:{name}" for name in ("Dispersion", "Scatter", "Risk")),
    "studies.compare.result:Comparison",
    "studies.compare.row:Row",
    "studies.sweep.result:Sweep",
    "studies.sweep.values:Case",
    "studies.survey.result:Survey",
    "studies.sun_front:SunFront",
    *(f"studies.cluster.guidance_errors:{name}" for name in ("GuidanceErrors", "Loop")),
    "missions.cluster.lifetime.result:Lifetime",
    *(f"missions.cluster.lifetime.record:{name}" for name in ("Establishment", "Stretch")),
)
MODULES = (
    "assignment",
    "solvers.evolution",
    "missions.fleet_servicing.transfers",
    *(f"dynamics.{name}" for name in ("hcw", "frames", "relative_elements", "targeting")),
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README as the front page, and the API reference."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "api.md", content="\n\n".join(_api())))
    return files


def _api() -> Iterator[str]:
    """Every public name, what the functions return, and the modules that stand alone."""
    public = [getattr(rpo, name) for name in sorted(rpo.__all__, key=str.casefold)]
    keyed = [each for each in public if isclass(each) and issubclass(each, Data) and each is not rpo.Plan]
    yield "# Python API\n\n## Functions"
    yield from (_entry(each) for each in public if not isclass(each))
    yield "## Missions and their parts\n\nEach takes [the keys of a mission file](keys.md) as arguments."
    for each in keyed:
        yield _entry(each, members=["replace", "to_pyomo", "to_cvxpy"] if each is rpo.Tour else False)
    yield "## Results"
    yield from (_entry(each) for each in public if isclass(each) and each not in keyed)
    yield from (_entry(resolve_name(f"rpo_opt.{name}"), show_if_no_docstring=True) for name in RESULTS)
    yield "## Modules"
    yield from (f"::: rpo_opt.{name}\n    options: {{show_root_full_path: true}}" for name in MODULES)


def _entry(subject: Any, **options: object) -> str:
    inherited = {"inherited_members": bool(options.get("members"))}
    return f"::: {subject.__module__}.{subject.__name__}\n    options: {json.dumps(options | inherited)}"


def on_page_markdown(markdown: str, **_: object) -> str:
    """Set `math` blocks as MathML, which needs no script, and unlink the files that the site lacks."""
    typeset = MATHS.sub(lambda block: f"<div>{convert(block[1].strip(), display='block')}</div>", markdown)
    return LINK_OUT_OF_THE_SITE.sub(r"\1", typeset)
