"""The picture of a comparison: each row's gap against time."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from rpo_opt.plotting.drawing import GREY, INK, Picture, chart, vehicle_colour
from rpo_opt.plotting.lettering import add_key, short_name, write_words
from rpo_opt.studies.compare.row import Row

# In percent: the scale is linear below this gap, so that a gap of zero has a place.
LINEAR_BELOW = 0.01


def plot(missions: Mapping[str, Sequence[Row]]) -> Figure:
    """One chart for each mission, with one colour for each method and solver throughout."""
    labels = dict.fromkeys(row.label for rows in missions.values() for row in rows if _points(row))
    colours = {label: vehicle_colour(index) for index, label in enumerate(labels)}
    across = math.ceil(math.sqrt(len(missions)))
    down = math.ceil(len(missions) / across)
    figure = Picture(figsize=(1 + 5 * across, 3.8 * down), dpi=110, layout="constrained")
    places = figure.add_gridspec(down, across)
    for index, (name, rows) in enumerate(missions.items()):
        axes = chart(figure, places[index])
        write_words(axes.set_title("", loc="left", fontsize=10), short_name(name))
        _draw(axes, rows, colours)
    if colours:
        add_key(figure, [(Line2D([], [], color=colours[label]), short_name(label)) for label in colours])
    return figure


def _points(row: Row) -> list[tuple[float, float]]:
    """Seconds and percent: the reports, then the result."""
    reports = [*((report.elapsed, report.gap) for report in row.history), (row.time, row.gap)]
    return [(time, 100 * gap) for time, gap in reports if time and gap is not None and math.isfinite(gap)]


def _draw(axes: Axes, rows: Sequence[Row], colours: Mapping[str, str]) -> None:
    absent, highest = [], 100.0
    for row in rows:
        if not (points := _points(row)):
            absent.append(f"{short_name(row.label)}: {row.status}")
            continue
        times, gaps = zip(*points, strict=True)
        colour, highest = colours[row.label], max(highest, *gaps)
        axes.step(times, gaps, where="post", color=colour, lw=1.6)
        axes.plot(times[-1], gaps[-1], "o" if row.found else "x", color=colour, clip_on=False, zorder=3)
    axes.set_yscale("symlog", linthresh=LINEAR_BELOW, linscale=0.5)
    axes.set_ylim(0, 1.5 * highest)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{gap:g}%"))
    # Whole decades, since methods differ by orders of magnitude.
    times = tuple(time for row in rows for time, _ in _points(row)) or (1.0,)
    axes.set_xlim(10 ** math.floor(math.log10(min(times))), 10 ** math.floor(math.log10(max(times)) + 1))
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time, _: f"{time:g}"))
    axes.tick_params(which="minor", labelbottom=False, color=GREY)
    axes.set_xlabel("\n".join(["Time (s)", *(f"No gap from {each}" for each in absent)]), parse_math=False)
    axes.set_ylabel("Gap")
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set(fontsize=9, color=INK)
