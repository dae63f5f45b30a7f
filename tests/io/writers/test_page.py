"""The page in Chromium, opened from a file with the network off."""

import io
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
    labels = tab.evaluate("document.getElementById('scene').data.find(each => each.mode == 'text').text")
    assert [label.replace("\u200b", "") for label in labels] == [name + "!" for name in NAMES[:3]]
    assert not any("<b>" in label for label in labels)

    # Left of the legend and above the slider, only the paths and the zone have any colour.
    picture = tab.screenshot(clip={"x": 0, "y": 110, "width": 600, "height": 330})
    assert (np.ptp(np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")), axis=2) > 80).sum() > 200

    where = "document.getElementById('scene').data[0].z"
    assert tab.evaluate(where) == [0] * len(NAMES)
    tab.locator(".slider-rail-touch-rect").click()
    tab.wait_for_function(f"() => {where}.some(radial => Math.abs(radial) > 10)")
    assert (requests, errors) == ([path.as_uri()], [])
