"""The result of a survey: its tour, what the tour sees, and its files."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, printable, shown
from rpo_opt.core.files import PathLike, check_output, drawn, write_text
from rpo_opt.core.plan import Plan
from rpo_opt.core.report import Report, Reported, Table
from rpo_opt.io.examples import as_toml
from rpo_opt.io.writers import outputs
from rpo_opt.io.writers.source import Source
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.studies.survey.surface import Camera, Surface
from rpo_opt.studies.survey.viewpoints import Sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rpo_opt.studies.survey.pictures import Inspection

VERTICES_TO_A_LINE = 4


@dataclass(frozen=True, eq=False, repr=False)
class Survey(Reported):
    """A tour that inspects the file `mesh`. No fewer than `bound` of the `candidates` see the asked share."""

    mission: Tour
    mesh: str
    margin: float
    bound: int
    candidates: int
    _camera: Camera
    _surface: Surface
    _sample: Sample

    @cached_property
    def coverage(self) -> float:
        """The share of the visible surface that the viewpoints see, on points that did not choose them."""
        return self._coverage(*_viewpoints(self.mission, None))

    @property
    def hidden(self) -> float:
        """The share of the mesh's area that no viewpoint can see, such as its inside."""
        return self._sample.hidden_share

    def coverage_of(self, plan: Plan) -> float:
        """The share that a plan, perhaps of an edited tour, sees from its targets with a `look`."""
        return self._inspection(plan).coverage

    def save(self, path: PathLike) -> None:
        """Write the tour as a TOML mission file."""
        check_output(path, (".toml",))
        lines = [
            f"# An inspection of {printable(self.mesh)}, with zones that hold it and viewpoints that see it."
        ]
        lines += [f"# {name}: {value}." for name, value in self._facts()]
        for key, dumped in self.mission.model_dump(
            mode="json", exclude_unset=True, exclude_none=True
        ).items():
            value = getattr(self.mission, key)
            if key in ("vehicles", "targets", "keep_out"):
                rows = [_entry(*pair) for pair in zip(value, dumped, strict=True)]
                lines += ["", f"{key} = [", *rows, "]"]
            else:
                lines.append(f"{key} = {as_toml(value, dumped)}")
        write_text(path, "\n".join(lines) + "\n")

    def plot(self, path: PathLike | None = None, plan: Plan | None = None) -> Figure:
        """Draw the mesh coloured by coverage, with any plan's path, and save the picture if given a file."""
        from rpo_opt.studies.survey.pictures import draw

        return drawn(lambda: draw(self._inspection(plan)), path)

    def write(self, path: PathLike, plan: Plan) -> None:
        """Write the plan's 3-D page (.html), with the mesh coloured by coverage."""
        from rpo_opt.studies.survey.pictures import coverage_page

        check_output(path, (".html",))
        outputs(self.mission, [path], None)
        text = coverage_page(self._inspection(plan))
        write_text(path, text)

    def _coverage(self, positions: Floats, looks: Floats) -> float:
        return self._sample.coverage(self._surface.seen(self._sample.points, positions, looks, self._camera))

    def _inspection(self, plan: Plan | None) -> Inspection:
        from rpo_opt.studies.survey.pictures import Inspection

        source, tour = None, self.mission
        if plan is not None:
            if not isinstance(plan, Plan) or not isinstance(plan.mission, Tour):
                raise InputError(f"plan: expected the plan of a tour, not {shown(plan)}.")
            if not plan.found or not plan.verify().ok:
                raise InputError("plan: it holds no flight that passes its replay. Solve the tour again.")
            source, tour = Source(plan, plan.mission.epoch), plan.mission
        views = _viewpoints(tour, plan)
        zones = self.mission.keep_out
        return Inspection(
            self.mesh, self._surface, self._camera, zones, *views, self._coverage(*views), source
        )

    def _facts(self) -> list[tuple[str, str]]:
        reach, (incidence, view) = self._camera.max_range, map(math.degrees, self._camera[1:])
        views = len(self.mission.targets)
        error, area = self._sample.error(self.coverage), self._surface.areas.sum()
        return [
            ("Mesh", " x ".join(f"{each:.4g}" for each in self._surface.extents) + " m in R, T and N"),
            ("Zones", f"{len(self.mission.keep_out)}, which hold the mesh and {self.margin:g} m round it"),
            (
                "Camera",
                f"range {reach:g} m, incidence {incidence:g} deg, field of view {view:g} deg",
            ),
            (
                "Viewpoints",
                f"{views}; no fewer than {self.bound} of the {self.candidates:,} candidates would do",
            ),
            ("Coverage", f"{self.coverage:.2%} of the visible surface, with a standard error of {error:.2%}"),
            (
                "Hidden",
                f"no viewpoint can see {self.hidden:.1%} of the mesh, or {self.hidden * area:.4g} m^2",
            ),
        ]

    def _report(self) -> Report:
        return [Table(f"Survey of {self.mesh}", (), self._facts(), text_columns=2)]


def _viewpoints(tour: Tour, plan: Plan | None) -> tuple[Floats, Floats]:
    """The place and look of each fixed target with a look; given a plan, those visited, in order."""
    targets = {target.name: target for target in tour.targets if target.look and target.motion == "fixed"}
    names = targets if plan is None else [visit.target for part in plan.vehicles for visit in part.visits]
    chosen = [targets[name] for name in names if name in targets]
    table = np.array([[*np.add(each.position, each.offset), *(each.look or ())] for each in chosen]).reshape(
        -1, 6
    )
    return table[:, :3], table[:, 3:]


def _entry(value: object, dumped: dict[str, Any]) -> str:
    """An entry of a list, with its name first. A hull's array of vertices runs over several lines."""
    row = as_toml(value, dict(sorted(dumped.items(), key=lambda item: item[0] != "name")))
    if "vertices" in dumped:
        row = re.sub(
            rf"((?:\[[^\[\]]*\], ){{{VERTICES_TO_A_LINE}}})",
            lambda run: f"{run[0][:-1]}\n    ",
            row.replace("[[", "[\n    ["),
        )
    return f"  {row},"
