"""The picture of a lifetime run: each watched quantity as a band from its least to its greatest."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rpo_opt.core.units import DAY
from rpo_opt.missions.cluster.lifetime.limits import limits_of
from rpo_opt.missions.cluster.lifetime.record import Establishment, Stretch
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.plotting.charts import heading
from rpo_opt.plotting.drawing import ZONE, Picture, chart, vehicle_colour
from rpo_opt.plotting.lettering import add_key, short_name

MOST_PAIRS_NAMED = 10


def plot(mission: Cluster, history: Sequence[Stretch], manoeuvres: Sequence[Establishment]) -> Figure:
    """Distances, then the payload's three elements, with their limits and the manoeuvres."""
    limits = limits_of(mission)
    pairs = [
        f"{short_name(one.name)} to {short_name(other.name)}"
        for one, other in combinations(mission.vehicles, 2)
    ]
    panels = [("Distance", range(len(pairs)))] if pairs else []
    panels += [(f"The {limits[k].name}, osculating", range(k, k + 1)) for k in range(len(pairs), len(limits))]
    figure = Picture(figsize=(8, 2.1 * len(panels)), layout="constrained")
    grid = figure.add_gridspec(len(panels), 1)
    days = np.ravel([(part.start, part.end) for part in history]) / DAY
    key = []
    for row, (title, columns) in enumerate(panels):
        axes, limit = chart(figure, grid[row], figure.axes[0] if row else None), limits[columns[0]]
        heading(axes, f"{title} ({limit.unit})" if limit.unit else title)
        for k in columns:
            band = np.repeat([(part.lows[k], part.highs[k]) for part in history], 2, axis=0).reshape(-1, 2)
            colour = vehicle_colour(k) if k < len(pairs) else "slategrey"
            shape = axes.fill_between(days, *band.T / limit.size, color=colour, alpha=0.45, lw=0.5)
            if k < len(pairs) <= MOST_PAIRS_NAMED:
                key.append((shape, pairs[k]))
        for bound in filter(math.isfinite, (limit.low, limit.high)):
            axes.axhline(bound / limit.size, color=ZONE, ls="--", lw=1)
        for flown in manoeuvres:
            axes.axvline(flown.start / DAY, color="black", ls=":", lw=1)
        if row == 0 and pairs and history:
            axes.set_yscale("log")
        else:
            axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_xlabel("Time (d)")
    lines = Line2D([], [], color=ZONE, ls="--", lw=1), Line2D([], [], color="black", ls=":", lw=1)
    add_key(figure, [*key, (lines[0], "limit"), (lines[1], "manoeuvre")])
    return figure
