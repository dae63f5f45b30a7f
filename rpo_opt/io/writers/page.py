"""One HTML file that holds a 3-D scene with a time slider, the plan's summary and Plotly itself."""

import html
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import optional, printable
from rpo_opt.core.kinds import has_part, part
from rpo_opt.core.plan import Plan
from rpo_opt.io.writers.firings import firings
from rpo_opt.io.writers.sampling import track
from rpo_opt.io.writers.source import Source
from rpo_opt.plotting.outlines import edge_lines, surface_points
from rpo_opt.verification.scenario import Ephemeris, Scenario

Trace = dict[str, Any]

POINTS, FRAMES = 300, 60
# Beyond this many targets, their names show only under the pointer.
MOST_LABELS = 30
# Plotly's z axis is up, so its x, y and z are T, N and R.
AXES = {"x": (1, "T, along-track (m)"), "y": (2, "N, normal (m)"), "z": (0, "R, radial (m)")}
GREY, RED = "#59636e", "#c0392b"
# The opacity of a zone's faces while it applies, and of its edges while it does not.
FAINT = 0.2
# The policy makes the browser refuse any request, so that the page cannot come to depend on a network.
HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data: blob:;
 script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'">
<style>body{font:14px system-ui,sans-serif;margin:1em 2em;color:#1f2328}h1{font-size:1.3em;margin:0}
td,th{padding:.1em .7em}</style>"""
# Which labels collide depends on the camera, so the browser places them whenever Plotly redraws them.
# Each takes the first free place beside its target. One that finds none is hidden until there is room.
PLACE_LABELS = """
const scene = document.getElementById("scene"), GAP = 10;
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const apart = (a, b) => 2 * Math.abs(a.x - b.x) > a.w + b.w || 2 * Math.abs(a.y - b.y) > a.h + b.h;
function placeLabels() {
  const labels = [...scene.querySelectorAll(".annotation-scene")];
  const wanted = scene.data.some(trace => trace.legendgroup == "targets" && trace.visible != "legendonly");
  labels.forEach(label => label.style.transform = "");
  const boxes = labels.map(label => label.getBoundingClientRect()).map(
    box => ({x: box.x + box.width / 2, y: box.y + box.height / 2, w: box.width, h: box.height}));
  const taken = boxes.map(box => ({...box, w: GAP, h: GAP}));
  boxes.forEach((box, index) => {
    const places = SIDES.map(
      ([x, y]) => ({...box, x: box.x + x * (box.w / 2 + GAP), y: box.y + y * (box.h / 2 + GAP)}));
    const place = wanted && places.find(each => taken.every(other => apart(each, other)));
    labels[index].style.visibility = place ? "" : "hidden";
    if (place) {
      labels[index].style.transform = `translate(${place.x - box.x}px, ${place.y - box.y}px)`;
      taken.push(place);
    }
  });
}
new MutationObserver(placeLabels).observe(scene, {childList: true, subtree: true});
placeLabels();
"""


def page(source: Source, more: Sequence[Trace] = (), words: str = "") -> str:
    """The whole page, with any more traces in its scene, and any words about them in HTML."""
    plotly, flown = optional("plotly.io", "interactive", "the 3-D page"), source.replayed
    scene = plotly.to_html(
        _figure(flown, list(_plumes(source.plan)), more),
        include_plotlyjs=True,
        full_html=False,
        auto_play=False,
        validate=False,
        div_id="scene",
        post_script=PLACE_LABELS,
        default_height="80vh",
        config={"displaylogo": False, "showSendToCloud": False, "responsive": True},
    )
    title = f"{source.plan.mission.kind.replace('_', ' ').capitalize()} plan"
    start = f" Time zero is {source.epoch:%Y-%m-%d %H:%M:%S} UTC." if source.epoch else ""
    return (
        f"{HEAD}<title>{title}</title></head>\n<body><h1>{title}</h1>\n"
        f"<p>Motion in RTN under {flown.model}.{start} Dots mark manoeuvres, and diamonds visits. "
        f"Drag to turn, and scroll to zoom. {words}</p>\n"
        f"{scene}\n{source.plan._repr_html_()}\n</body></html>\n"
    )


def _figure(flown: Scenario, plumes: Sequence[Trace], more: Sequence[Trace]) -> dict[str, Any]:
    from rpo_opt.plotting.drawing import PALETTE

    # The slider also stops where a window opens or closes, so that it cannot step over a zone.
    windows = np.clip([time for zone, _ in flown.zones for time in zone.span], 0, flown.duration)
    times = np.union1d(np.linspace(0, flown.duration, FRAMES + 1), windows)
    colours = [PALETTE[index % len(PALETTE)] for index in range(len(flown.vehicles))]
    moments = [list(_moment(flown, time, colours)) for time in times]
    labels = [_labels(flown, time) for time in times]
    fixed = [trace for pair in zip(flown.vehicles, colours, strict=True) for trace in _vehicle(flown, *pair)]
    fine = np.linspace(0, flown.duration, POINTS)
    for name, motion in flown.targets.items():
        if np.ptp(path := motion(fine), axis=0).any():
            line = {"color": GREY, "width": 2, "dash": "dot"}
            fixed.append(_points(path, _text(name), mode="lines", line=line, legendgroup="targets"))
    fixed.append(_points(np.zeros((1, 3)), "Origin", marker={"color": "black", "size": 5, "symbol": "cross"}))
    fixed += [*plumes, *more]
    for trace in moments[0] if more else ():
        # The zones would tint a body that is drawn inside them, so they wait in the legend.
        if trace.get("legendgroup") == "zones":
            trace["visible"] = "legendonly"
    moving, jump = list(range(len(moments[0]))), {"mode": "immediate", "frame": {"duration": 0}}
    frames = [
        {
            "name": str(index),
            "traces": moving,
            "data": [{key: each[key] for key in (*AXES, "opacity") if key in each} for each in moment],
            "layout": {"scene.annotations": labels[index]},
        }
        for index, moment in enumerate(moments)
    ]
    steps = [
        {"label": f"{time:.6g} s", "method": "animate", "args": [[str(index)], jump]}
        for index, time in enumerate(times)
    ]
    box = _box([*fixed, *(trace for moment in moments for trace in moment)])
    layout = {
        "scene": box | {"annotations": labels[0]},
        "sliders": [{"steps": steps, "currentvalue": {"prefix": "Time: "}, "pad": {"l": 20, "b": 10}}],
        "margin": {"l": 0, "r": 0, "t": 30, "b": 0},
        "uirevision": "kept",
    }
    return {"data": [*moments[0], *fixed], "layout": layout, "frames": frames}


def _text(name: str) -> str:
    """Plotly reads tags in a legend, in a label and under the pointer, and decodes these three entities."""
    return html.escape(printable(name), quote=False)


def coordinates(points: Floats) -> dict[str, list[float]]:
    """Points in RTN as a trace's x, y and z."""
    return {axis: points[:, column].round(4).tolist() for axis, (column, _) in AXES.items()}


def _points(points: Floats, text: str | list[str], **style: Any) -> Trace:
    hover = "%{text}<br>R %{z:.5g} m, T %{x:.5g} m, N %{y:.5g} m<extra></extra>"
    texts = [text] * len(points) if isinstance(text, str) else text
    usual = {"type": "scatter3d", "mode": "markers", "showlegend": False, "hovertemplate": hover}
    return usual | coordinates(points) | {"text": texts} | style


def _vehicle(flown: Scenario, flight: Ephemeris, colour: str) -> Iterator[Trace]:
    """A vehicle's path, with a dot where each manoeuvre starts and a diamond where each visit does."""
    name, (times, states) = _text(flight.part.name), track(flown, flight, POINTS)
    texts, line = [f"{name}, {time:.6g} s" for time in times], {"color": colour, "width": 4}
    group = f"vehicle {name}"
    yield _points(states, texts, mode="lines", line=line, name=name, showlegend=True, legendgroup=group)
    burns = [(f.start, f"{f.kind} of {np.linalg.norm(f.delta_v):.4g} m/s") for f in firings(flown, flight)]
    visits = [(visit.start, f"visits {_text(visit.target)}") for visit in flight.part.visits]
    for events, symbol, size in ((burns, "circle", 2.5), (visits, "diamond-open", 6)):
        if events:
            yield _points(
                flight.motion(np.array([time for time, _ in events])),
                [f"{name}, {time:.6g} s: {what}" for time, what in events],
                marker={"color": colour, "symbol": symbol, "size": size},
                legendgroup=group,
            )


def _moment(flown: Scenario, time: Floats, colours: list[str]) -> Iterator[Trace]:
    """Whatever the slider moves."""
    places = np.array([flight.motion(time) for flight in flown.vehicles])
    names = [_text(flight.part.name) for flight in flown.vehicles]
    yield _points(places, names, marker={"color": colours, "size": 6})
    if flown.targets:
        places = np.array([motion(time) for motion in flown.targets.values()])
        yield _points(
            places,
            [_text(name) for name in flown.targets],
            marker={"color": GREY, "size": 3, "symbol": "square"},
            name="Targets",
            showlegend=True,
            legendgroup="targets",
        )
    for index, (zone, centre) in enumerate(flown.zones):
        applies, place = bool(zone.span[0] <= time <= zone.span[1]), centre(time)[:3]
        legend = {"name": "Keep-out", "showlegend": index == 0, "legendgroup": "zones"}
        # The later frames only move the first one's corners, and keep its triangles.
        yield _hull(surface_points(zone) + place, RED, FAINT * applies, faced=bool(time == 0)) | legend
        edges = {"line": {"color": RED, "width": 3}, "opacity": 1 if applies else FAINT}
        yield _lines(edge_lines(zone) + place, legendgroup="zones", **edges)


def _plumes(plan: Plan) -> Iterator[Trace]:
    """The exhaust of the firings that come nearest a zone, each where it begins."""
    from rpo_opt.plotting.drawing import PLUME

    if has_part(plan.mission.kind, "plumes"):
        for index, points in enumerate(part(plan.mission.kind, "plumes")(plan.mission, plan)):
            legend = {"name": "Plumes", "showlegend": index == 0, "legendgroup": "plumes"}
            yield _hull(points, PLUME, 2 * FAINT) | legend


def _hull(points: Floats, colour: str, opacity: float, faced: bool = True) -> Trace:
    """The convex hull of points, as a translucent body."""
    faces = dict(zip("ijk", ConvexHull(points).simplices.T.tolist(), strict=True)) if faced else {}
    look = {"color": colour, "opacity": opacity, "lighting": {"ambient": 1, "diffuse": 0}}
    return {"type": "mesh3d", "hoverinfo": "skip", **coordinates(points), **faces, **look}


def _lines(lines: Floats, **style: Any) -> Trace:
    """Separate lines (lines, n, 3) as one trace, which Plotly breaks at each None."""
    parts = [coordinates(line) for line in lines]
    joined = {axis: [value for part in parts for value in (*part[axis], None)] for axis in AXES}
    return {"type": "scatter3d", "mode": "lines", "showlegend": False, "hoverinfo": "skip", **joined, **style}


def _labels(flown: Scenario, time: Floats) -> list[dict[str, Any]]:
    """The targets' names, each centred on its target until `PLACE_LABELS` moves it aside."""
    return [
        {axis: round(float(motion(time)[column]), 4) for axis, (column, _) in AXES.items()}
        | {"text": _text(name), "showarrow": False, "borderpad": 0, "bgcolor": "rgba(255,255,255,0.7)"}
        for name, motion in flown.targets.items()
        if len(flown.targets) <= MOST_LABELS
    ]


def _box(traces: list[Trace]) -> dict[str, Any]:
    """Axes to one scale, none so short that the scene cannot be read."""
    values = np.hstack([np.array([trace[axis] for axis in AXES], float) for trace in traces])
    ends = np.c_[np.nanmin(values, axis=1), np.nanmax(values, axis=1)]
    spans = 1.1 * np.maximum(np.ptp(ends, axis=1), 0.3 * max(np.ptp(ends, axis=1).max(), 1))
    box: dict[str, Any] = {
        "aspectmode": "manual",
        "aspectratio": dict(zip(AXES, (2.25 * spans / np.linalg.norm(spans)).tolist(), strict=True)),
        "camera": {"eye": {"x": 0.9, "y": -2.0, "z": 0.9}},
    }
    for (axis, (_, title)), middle, span in zip(AXES.items(), ends.mean(axis=1), spans, strict=True):
        limits, ticks = [middle - span / 2, middle + span / 2], round(2 + 6 * span / spans.max())
        box[f"{axis}axis"] = {"title": {"text": title}, "range": limits, "nticks": ticks}
    # Slanted numbers would run into the title of the along-track axis.
    box["xaxis"]["tickangle"] = 0
    return box
