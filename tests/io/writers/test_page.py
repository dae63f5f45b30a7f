"""The page in Chromium, opened from a file with the network off."""

import io
import itertools
import os
import shutil

import numpy as np
import pytest
from PIL import Image

import rpo_opt as rpo
from tests.io.writers.plans import NAMES, named

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--enable-unsafe-swiftshader",
]


@pytest.fixture
def tab():
    if (chromium := shutil.which("chromium")) is None:
        required = os.environ.get("RPO_OPT_BROWSER_TESTS") == "required"
        (pytest.fail if required else pytest.skip)("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        tab = browser.new_context(offline=True, viewport={"width": 1000, "height": 600}).new_page()
        tab.set_default_timeout(120_000)
        yield tab
        browser.close()


def test_the_page_draws_offline_and_names_stay_text(tab, tmp_path):
    (path,) = rpo.write(named(), tmp_path / "plan.html").paths
    requests, errors = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("pageerror", lambda error: errors.append(str(error)))
    tab.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    tab.goto(path.as_uri())
    tab.wait_for_selector("#scene canvas", state="attached")
    tab.wait_for_selector(".slider-rail-touch-rect")

    assert set(NAMES) <= set(tab.locator(".legendtext").all_text_contents())
    assert all(name in tab.locator(".tex2jax_ignore").text_content() for name in NAMES)
    assert tab.evaluate("window.hit") is None
    assert tab.locator(".legend a, .legend tspan, table a, table b").count() == 0
    assert tab.locator(".annotation-text").all_text_contents() == [name + "!" for name in NAMES[:3]]
    assert tab.locator(".annotation-text a, .annotation-text tspan").count() == 0

    # Left of the legend and above the slider, only the paths and the zone have any colour.
    picture = tab.screenshot(clip={"x": 0, "y": 110, "width": 600, "height": 330})
    assert (np.ptp(np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")), axis=2) > 80).sum() > 200

    where = "document.getElementById('scene').data[0].z"
    assert tab.evaluate(where) == [0] * len(NAMES)
    tab.locator(".slider-rail-touch-rect").click()
    tab.wait_for_function(f"() => {where}.some(radial => Math.abs(radial) > 10)")
    assert (requests, errors) == ([path.as_uri()], [])


def crowded():
    """Three drifting targets lie within a label's width of one another, beside a box and a sphere."""
    targets = [{"name": f"target {n}", "position": [40, 300 + n, 0], "motion": "drifting"} for n in range(3)]
    plan = rpo.solve(
        rpo.Tour(
            duration=1200,
            step=300,
            burns="impulsive",
            orbit={"semi_major_axis": 7e6},
            vehicles=[{"name": "probe", "position": [0, 500, 0]}],
            targets=targets,
            keep_out=[
                {"half_widths": [10, 20, 30]},
                {"shape": "sphere", "radius": 20, "center": [-60, 0, 0]},
            ],
        )
    )
    assert plan.found, plan.message
    return plan


def shown_labels(tab):
    """The lower and upper corners (n, 2, 2) of the labels on the screen, in pixels."""
    corners = """labels => labels.filter(label => getComputedStyle(label).visibility == 'visible')
        .map(label => label.getBoundingClientRect())
        .map(box => [[box.left, box.top], [box.right, box.bottom]])"""
    return np.array(tab.eval_on_selector_all(".annotation-text", corners))


def test_zones_have_edges_and_labels_stay_apart_as_they_move(tab, tmp_path):
    (path,) = rpo.write(crowded(), tmp_path / "plan.html").paths
    tab.goto(path.as_uri())
    tab.wait_for_selector(".annotation-text")

    traces = tab.evaluate("document.getElementById('scene').data.filter(each => each.legendgroup == 'zones')")
    box, sphere = (np.array([each[axis] for axis in "zxy"], float).T for each in traces if "line" in each)
    edges = np.diff(box.reshape(-1, 3, 3)[:, :2], axis=1)
    assert sorted(np.linalg.norm(edges, axis=2).ravel()) == [20] * 4 + [40] * 4 + [60] * 4
    radii = np.linalg.norm(sphere - [-60, 0, 0], axis=1)
    assert np.isnan(radii).sum() == 3
    assert radii[~np.isnan(radii)] == pytest.approx(20, abs=1e-3)

    first = shown_labels(tab)
    tab.locator(".slider-rail-touch-rect").click()
    tab.wait_for_function(
        "x => Math.abs(document.querySelector('.annotation-text')?.getBoundingClientRect().x - x) > 5",
        arg=first[0, 0, 0],
    )
    for labels in (first, shown_labels(tab)):
        assert len(labels) == 3
        for one, other in itertools.combinations(labels, 2):
            assert (np.maximum(one[0], other[0]) >= np.minimum(one[1], other[1])).any()

    tab.locator(".legend .traces", has_text="Targets").click()
    tab.wait_for_selector(".annotation-text", state="hidden")


def test_plumes_open_against_the_push_and_a_zone_fades_outside_its_window(tmp_path, monkeypatch):
    # The window lies between two of the slider's usual stops, which are 20 s apart.
    zone = {"half_widths": [10, 10, 10], "center": [0, 0, 80], "window": [605, 615]}
    plume = {"half_angle": "20 deg", "length": 15}
    probe = {"name": "probe", "position": [0, 100, 0], "end": {"position": [0, 50, 0]}, "plume": plume}
    keys = {"duration": 1200, "step": 300, "burns": "impulsive", "orbit": {"semi_major_axis": 7e6}}
    plan = rpo.solve(rpo.Tour(**keys, vehicles=[probe], keep_out=[zone, {"half_widths": [5, 5, 5]}]))
    figure = {}
    monkeypatch.setattr("plotly.io.to_html", lambda given, **_: figure.update(given) or "")
    rpo.write(plan, tmp_path / "plan.html")

    plumes = [each for each in figure["data"] if each.get("legendgroup") == "plumes"]
    cones = [np.array([each[axis] for axis in "zxy"]).T for each in plumes]
    drawn = [[*cone[0], *(cone[1:-1].mean(axis=0) - cone[0])] for cone in cones]
    fired = [
        [*plan.states(impulse.time)[:3], *(-15 * np.sign(push) * np.eye(3)[axis])]
        for impulse in plan.vehicles[0].impulses
        for axis, push in enumerate(impulse.delta_v)
        if abs(push) > 1e-6
    ]
    assert len(drawn) == len(fired) > 1
    assert np.abs(np.array(drawn)[:, None] - fired).max(axis=2).min(axis=0).max() < 1e-3

    zones = [n for n, each in enumerate(figure["data"]) if each.get("name") == "Keep-out"]
    shaded = {
        step["label"]: [frame["data"][n]["opacity"] > 0 for n in zones]
        for step, frame in zip(figure["layout"]["sliders"][0]["steps"], figure["frames"], strict=True)
    }
    assert [shaded[f"{time} s"] for time in (600, 605, 620)] == [[False, True], [True, True], [False, True]]
