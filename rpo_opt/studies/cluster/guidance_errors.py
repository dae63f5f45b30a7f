"""The result of a guidance study: the terminal errors of both loops, as a table and as histograms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.files import PathLike, drawn
from rpo_opt.core.report import Report, Reported, Table
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.studies.runner.journal import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each metric's unit, and that unit's size in SI.
METRICS = {"position": ("m", 1.0), "velocity": ("m/s", 1.0), "mass": ("g", 1e-3)}
BINS = 14
# A histogram spans at most this ratio, and its first bar takes in anything smaller.
WIDEST = 1e4


@dataclass(frozen=True, eq=False)
class Loop:
    """One row for each run, in SI. The three errors have a column for each module after the payload's."""

    position: Floats
    velocity: Floats
    mass: Floats
    propellant: Floats
    failed_solves: Floats

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Any]]) -> Self:
        """The runs' results, gathered."""
        return cls(*(np.array([row[field.name] for row in rows]) for field in fields(cls)))


@dataclass(frozen=True, eq=False)
class GuidanceErrors(Reported):
    """The finished runs of `guidance_study`, and why any other run failed."""

    open: Loop
    closed: Loop
    failures: Mapping[str, str]
    _modules: tuple[str, ...]
    _asked: int
    _solves: int

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], mission: Cluster, runs: int, solves: int) -> Self:
        """The study of these outcomes, of the `runs` that were asked for."""
        for outcome in outcomes:
            if outcome.error is None and not _is_whole(outcome.result, len(mission.vehicles) - 1):
                raise InputError(
                    f"results: the line of {outcome.case} is damaged. Delete it to run it again."
                )
        rows = [outcome.result for outcome in outcomes if outcome.error is None]
        opened, closed = (Loop.of([row[loop] for row in rows]) for loop in ("open", "closed"))
        failures = {outcome.case: outcome.error for outcome in outcomes if outcome.error is not None}
        return cls(opened, closed, failures, tuple(each.name for each in mission.vehicles[1:]), runs, solves)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw each metric's histogram over all runs and modules, and save the picture if given a path."""
        return drawn(self._draw, path)

    def _draw(self) -> Figure:
        from rpo_opt.plotting.charts import heading
        from rpo_opt.plotting.drawing import Picture, chart

        if not len(self.open.propellant):
            raise InputError("no run finished, so there is nothing to draw. Print the study for the reasons.")
        figure = Picture(figsize=(11.5, 3.6), dpi=110, layout="constrained")
        grid = figure.add_gridspec(1, len(METRICS))
        for column, (metric, (unit, size)) in enumerate(METRICS.items()):
            axes = chart(figure, grid[column])
            _draw_histogram(axes, [getattr(loop, metric).ravel() / size for loop in (self.open, self.closed)])
            heading(axes, f"Terminal {metric} error ({unit})")
        figure.axes[0].set_ylabel("Modules, over all runs", fontsize=9)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
        return figure

    def _report(self) -> Report:
        runs = len(self.open.propellant)
        title = f"Terminal errors over {runs}{'' if runs == self._asked else f' of {self._asked}'} runs"
        header = ("Error", "Module", "Open median", "Closed median", "Open worst", "Closed worst")
        report = [Table(title, (*header, "Closed smaller"), self._rows(), 2), self._costs()]
        failures = [Table("Failed runs", (), list(self.failures.items()), 2)] if self.failures else []
        return (report if runs else [Table(title, (), [])]) + failures

    def _rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = []
        for metric, (unit, size) in METRICS.items():
            pair = [getattr(loop, metric).T / size for loop in (self.open, self.closed)]
            for name, opened, closed in zip(self._modules, *pair, strict=False):
                figures = (np.median(opened), np.median(closed), opened.max(), closed.max())
                wins = f"{np.sum(closed < opened)} of {len(opened)}"
                rows.append((f"{metric.capitalize()} ({unit})", name, *map(_figure, figures), wins))
        return rows

    def _costs(self) -> Table:
        rows = [
            (
                name,
                _figure(1e3 * loop.propellant.sum() / max(len(loop.propellant), 1)),
                f"{loop.failed_solves.sum()} of {solves * len(loop.propellant)}",
            )
            for name, loop, solves in (("open", self.open, 1), ("closed", self.closed, self._solves))
        ]
        return Table("", ("Loop", "Mean total propellant (g)", "Failed solves (last plan kept)"), rows, 1)


def _is_whole(result: Any, modules: int) -> bool:
    """Whether a run's result, which may come from an edited file, holds every number."""
    shapes = dict.fromkeys(METRICS, (modules,)) | {"propellant": (), "failed_solves": ()}
    try:
        found = [(np.array(result[loop][key]), shapes[key]) for loop in ("open", "closed") for key in shapes]
        return all(value.shape == shape and np.isfinite(value).all() for value, shape in found)
    except (KeyError, TypeError, ValueError):
        return False


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _draw_histogram(axes: Axes, errors: Sequence[Floats]) -> None:
    from matplotlib.ticker import MaxNLocator

    from rpo_opt.plotting.drawing import PALETTE

    high = max(1e-12, *(values.max() for values in errors))
    low = float(np.clip(min(values.min() for values in errors), high / WIDEST, high / 10))
    edges = np.geomspace(low, high, BINS + 1).tolist()
    opened, closed = (np.clip(values, edges[0], edges[-1]) for values in errors)
    axes.hist(opened, edges, color="#f0c08f", edgecolor="white", label="Open loop")
    axes.hist(closed, edges, color=PALETTE[0], alpha=0.65, edgecolor="white", label="Closed loop")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
