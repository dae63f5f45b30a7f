"""The picture of a sweep: a front for each setting of the keys that are not traded."""

from __future__ import annotations

import math
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rpo_opt.core.errors import printable
from rpo_opt.plotting.charts import heading
from rpo_opt.plotting.drawing import GREY, INK, Picture, chart, vehicle_colour
from rpo_opt.plotting.lettering import add_key, short_name, write_words
from rpo_opt.studies.sweep.values import Case

MAX_LABELS, MAX_LETTERS = 40, 80
FRONT: dict[str, Any] = {"marker": "o", "ms": 5}
BEATEN: dict[str, Any] = {"marker": "o", "ms": 5, "ls": "none", "mfc": "white"}
OVERALL: dict[str, Any] = {"marker": "o", "ms": 10, "ls": "none", "mfc": "none", "mec": INK, "mew": 0.7}
NO_PLAN: dict[str, Any] = {"marker": "x", "ls": "none"}


def draw(series: dict[str, list[tuple[Any, Case]]], along: str, traded: bool, whole: bool) -> Figure:
    """One panel for each kind of objective. Each series has cases against the values of the key `along`.

    Unless that key is `traded`, its values stand side by side. `whole` says that they are whole numbers.
    """
    cases = [case for points in series.values() for _, case in points]
    names = list(dict.fromkeys(x for points in series.values() for x, _ in points))
    if not traded:
        series = {label: [(names.index(x), case) for x, case in points] for label, points in series.items()}
    objectives = list(dict.fromkeys(_objective(case) for case in cases if case.plan)) or ["Objective"]
    figure = Picture(figsize=(6.5, 1 + 3 * len(objectives)), dpi=110, layout="constrained")
    panels = figure.add_gridspec(len(objectives))
    for row, objective in enumerate(objectives):
        axes = chart(figure, panels[row])
        for index, points in enumerate(series.values()):
            mine = [point for point in points if not point[1].plan or _objective(point[1]) == objective]
            _draw_series(axes, sorted(mine, key=lambda point: point[0]), index, traded, len(series) > 1)
        write_words(axes.xaxis.label, printable(along))
        write_words(axes.yaxis.label, objective)
        axes.yaxis.set_major_formatter("{x:,.12g}")
        if not traded:
            axes.set_xticks(range(len(names)), map(short_name, names), parse_math=False)
        elif whole:
            axes.locator_params(axis="x", integer=True)
    heading(figure.axes[0], "Pareto fronts" if traded else "Sweep")
    add_key(figure, _key(cases, list(series)))
    return figure


def _objective(case: Case) -> str:
    if case.plan is None:
        return ""
    label, unit = case.plan.mission.objective_label, case.plan.mission.objective_unit
    return f"{label} ({unit})" if unit else label


def _draw_series(
    axes: Axes, points: list[tuple[float, Case]], index: int, traded: bool, several: bool
) -> None:
    colour = vehicle_colour(index)
    found = [(x, case) for x, case in points if case.objective is not None]
    for style, chosen in (
        (FRONT | ({} if traded else {"ls": "none"}), [point for point in found if point[1].pareto]),
        (BEATEN, [point for point in found if not point[1].pareto]),
        (OVERALL, [point for point in found if several and point[1].pareto_overall]),
    ):
        heights = [math.nan if case.objective is None else case.objective for _, case in chosen]
        axes.plot([x for x, _ in chosen], heights, color=colour, **style)
    if lost := [x for x, case in points if case.objective is None]:
        floor = [0.03 * (1 + index % 5)] * len(lost)
        axes.plot(lost, floor, color=colour, transform=axes.get_xaxis_transform(), **NO_PLAN)


def _key(cases: list[Case], labels: list[str]) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = [
        (
            Line2D([], [], color=vehicle_colour(index), **FRONT),
            printable(label)[:MAX_LETTERS] or "on the front",
        )
        for index, label in enumerate(labels[:MAX_LABELS])
    ]
    for style, words, used in (
        (OVERALL, "on the overall front", len(labels) > 1),
        (BEATEN, "dominated", any(case.objective is not None and not case.pareto for case in cases)),
        (NO_PLAN, "no plan", any(case.objective is None for case in cases)),
    ):
        if used:
            entries.append((Line2D([], [], color=GREY, **style), words))
    return entries
