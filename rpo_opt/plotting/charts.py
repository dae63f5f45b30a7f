"""Pieces of pictures against time: the page that holds them, stems, limits, timelines and budgets."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpec, SubplotSpec
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, printable
from rpo_opt.core.plan import Plan
from rpo_opt.plotting.drawing import GREY, INK, SHADE, ZONE, Picture, Unit, chart, unit_for
from rpo_opt.plotting.lettering import add_key, short_name, write_words

LIMIT: dict[str, Any] = {"color": ZONE, "lw": 1, "ls": "--", "zorder": 2}
WINDOW: dict[str, Any] = {"color": SHADE, "lw": 7, "solid_capstyle": "butt", "zorder": 1}
# In inches: the page without its key, and the room kept for the title and round each band.
WIDTH, TITLE, LEFT, RIGHT, ABOVE, BELOW, GUTTER = 11.5, 0.45, 0.85, 0.15, 0.3, 0.55, 0.75


def check_drawable(plan: Plan, faults: Iterable[str]) -> None:
    """Refuse to draw a plan that has any of these faults, and name the first."""
    for fault in faults:
        mend = "Solve the mission again." if plan.found else "Only an optimal or feasible plan has a picture."
        raise InputError(f"cannot draw the plan: {printable(fault)}. {mend}")


class Page:
    """A titled figure of bands, one under another, with a key on the right. Heights are in inches.

    Fixed margins spare the measuring of every label, which takes longer than the drawing itself.
    """

    def __init__(self, title: str, heights: Sequence[float], key: Sequence[tuple[Artist, str]]) -> None:
        self.edges = TITLE + np.cumsum([0, *(height + ABOVE + BELOW for height in heights)])
        self.figure = Picture(figsize=(WIDTH, self.edges[-1]), dpi=110)
        self.figure.set_layout_engine("none")
        top = 1 - 0.12 / self.edges[-1]
        write_words(self.figure.suptitle("", x=0.01, y=top, ha="left", size=14, weight="bold"), title)
        add_key(self.figure, key)

    def band(
        self, index: int, rows: int, columns: int, left: float = LEFT, gap: float = 0.16, **ratios: Any
    ) -> GridSpec:
        """The cells of one band, which starts `left` inches in and has `gap` inches between its rows."""
        width, height = self.figure.get_size_inches()
        top, bottom = self.edges[index] + ABOVE, self.edges[index + 1] - BELOW
        return self.figure.add_gridspec(
            rows,
            columns,
            left=left / width,
            right=(WIDTH - RIGHT) / width,
            top=1 - top / height,
            bottom=1 - bottom / height,
            wspace=GUTTER * columns / (WIDTH - RIGHT - left - GUTTER * (columns - 1)),
            hspace=gap * rows / (bottom - top - gap * (rows - 1)),
            **ratios,
        )

    def time_chart(self, place: SubplotSpec, duration: float, labelled: bool = True) -> Axes:
        """Axes whose time runs from zero to `duration` seconds, in `unit_for("time", duration)`."""
        axes, clock = chart(self.figure, place), unit_for("time", duration)
        # The margin keeps the first and last burns clear of the frame.
        axes.set_xlim(-0.015 * duration / clock.size, 1.015 * duration / clock.size)
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 3, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        if labelled:
            axes.set_xlabel(f"Time ({clock.name})", fontsize=9, color=INK)
        else:
            axes.tick_params(labelbottom=False)
        return axes


def heading(axes: Axes, words: str) -> None:
    """Title the axes."""
    # A stated height spares Matplotlib a search for one.
    axes.set_title(words, loc="left", y=1.0, fontsize=10, color=INK, parse_math=False)


def draw_stems(axes: Axes, times: Floats, values: Floats, colour: str) -> None:
    """Draw each value as a dot on a stem from zero."""
    axes.vlines(times, 0, values, color=colour, lw=1.3)
    axes.plot(times, values, color=colour, ls="none", marker="D", ms=3)


class Curve(NamedTuple):
    """Values against times, both in SI. With no `style`, it is a plain line."""

    times: Floats
    values: Floats
    colour: str
    style: dict[str, Any] | None = None


class Margin(NamedTuple):
    """Curves of one quantity (as `unit_for` names it), and limits, each with a colour, that they keep to."""

    title: str
    quantity: str
    curves: Sequence[Curve]
    limits: Sequence[tuple[float, str]]
    is_floor: bool


def draw_margin(axes: Axes, margin: Margin, clock: Unit) -> None:
    """Draw the curves and their limits. Far above a floor, the scale turns logarithmic."""
    values = np.concatenate([[], *(curve.values for curve in margin.curves)])
    lowest, note = min((limit for limit, _ in margin.limits), default=0), ""
    if not margin.is_floor and 0 < 10 * values.max(initial=0) < lowest:
        # Drawn to scale, so distant a limit would flatten the curves.
        margin, note = margin._replace(limits=()), f", at most {100 * values.max() / lowest:.2g}% of limit"
    limits = [limit for limit, _ in margin.limits]
    largest = max(1e-9, np.abs(values).max(initial=0), *limits)
    knee = max(*limits, values.min(initial=largest), 1e-3 * largest)
    logarithmic = margin.is_floor and largest > 20 * knee
    unit = unit_for(margin.quantity, 10 * knee if logarithmic else largest)
    for curve in margin.curves:
        style: dict[str, Any] = {"color": curve.colour, "lw": 1.2} | (curve.style or {})
        axes.plot(curve.times / clock.size, curve.values / unit.size, **style)
    for limit, colour in margin.limits:
        axes.axhline(limit / unit.size, **LIMIT).set_color(colour)
    low, room = min(values.min(initial=0), 0), 0.05 * largest
    if logarithmic:
        threshold = 10 ** np.ceil(np.log10(knee / unit.size))
        axes.set_yscale("symlog", linthresh=threshold, linscale=0.7)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        room = 0.2 * threshold * unit.size
    axes.set_ylim((low - room) / unit.size, (1.6 if logarithmic else 1.1) * largest / unit.size)
    heading(axes, f"{margin.title} ({unit.name}){note}" if unit.name else margin.title + note)


class Task(NamedTuple):
    """A row of a timeline, in seconds. `after` holds the numbers of the rows that it must follow."""

    name: str
    start: float
    end: float
    colour: str
    window: tuple[float, float] | None = None
    after: Sequence[int] = ()


def draw_timeline(axes: Axes, tasks: Sequence[Task], clock: Unit) -> None:
    """Draw the tasks from the top down, each over its window, with an arrow from any that it follows."""
    arrow = {"arrowstyle": "->", "color": GREY, "lw": 0.8, "shrinkA": 4, "shrinkB": 4}
    for row, task in enumerate(tasks):
        if task.window:
            axes.plot(np.divide(task.window, clock.size), [row, row], **WINDOW)
        stay = np.divide([task.start, task.end], clock.size)
        # A bar ends where its task does, or it would overlap the next. The ticks show one too brief to see.
        ends: dict[str, Any] = (
            {"marker": "|", "mew": 0.8} if task.end > task.start else {"marker": "o", "mew": 0}
        )
        axes.plot(stay, [row, row], color=task.colour, lw=5, solid_capstyle="butt", ms=5, zorder=3, **ends)
        for earlier in task.after:
            axes.annotate("", (stay[0], row), (tasks[earlier].end / clock.size, earlier), arrowprops=arrow)
    name_rows(axes, [task.name for task in tasks])


def draw_budgets(
    axes: Axes, used: ArrayLike, budgets: Sequence[float | None], colours: Sequence[str], notes: Sequence[str]
) -> None:
    """Draw a bar for each amount used, under its note, and its budget if it has one."""
    axes.barh(range(len(notes)), used, height=0.3, color=colours)
    for row, (budget, note) in enumerate(zip(budgets, notes, strict=True)):
        if budget is not None:
            axes.barh(row, budget, height=0.3, fill=False, edgecolor=ZONE, ls="--", lw=1)
        words = axes.text(0.015, row - 0.2, "", size=8, va="bottom", transform=axes.get_yaxis_transform())
        write_words(words, note)
    axes.set(yticks=[], ylim=(len(notes) - 0.6, -0.8))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(5))


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label rows 0, 1, ... from the top down."""
    axes.set(yticks=[], ylim=(len(names) - 0.4, -0.6))
    across = axes.get_yaxis_transform()
    axes.hlines(range(len(names)), 0, 1, transform=across, color="#eef0f3", lw=0.6, zorder=0)
    for row, name in enumerate(names):
        words = axes.text(-0.008, row, "", size=8, ha="right", va="center", transform=across)
        write_words(words, short_name(name))
