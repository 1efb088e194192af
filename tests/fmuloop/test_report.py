"""The pages, as a browser with no network shows them."""

import os
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import sync_playwright

import fmuloop as fl
from fmuloop.report.panels import curve
from tests.small_plants import LAG, write_lag

HOSTILE = "</script><img src=x onerror=alert(1)> $\\\\frac$"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not path and not os.environ.get("CI"):
        pytest.skip("needs Chromium: apt install chromium")
    assert path
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def visit(browser):
    context, faults = browser.new_context(offline=True), []

    def open_page(path):
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    context.close()
    assert faults == []


def test_a_report_zooms_all_plots_together_shows_any_plan_and_keeps_names_as_text(tmp_path, visit):
    path = write_lag(tmp_path, '[measurements]\nx = 0.01\n[estimator]\ntype = "ekf"\n')
    (tmp_path / "Lag.mo").write_text(LAG.replace("Position", HOSTILE))
    result = fl.load_scenario(path).run(tmp_path / "out")
    page = visit(tmp_path / "out" / "report.html")
    assert page.inner_text(".verdict") == "Ran 20 samples."
    assert page.inner_text("figcaption").startswith("x [mm] </script><img")
    plant = page.evaluate("plots[0].data.find(trace => trace.name === 'plant').y")
    assert plant[-1] == pytest.approx(1000 * result["x"][-1], abs=0.01)

    page.locator("#plan").fill("4")
    assert page.inner_text("#plan-time") == "t = 2 s"
    assert page.evaluate("plots[0].data.at(-1).x.at(-1)") == 2 + 10 * 0.5

    box = page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.2, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.6, box["y"] + box["height"] / 2, steps=4)
    page.mouse.up()
    page.wait_for_function("plots.at(-1).layout.xaxis.range[0] > 0")
    ranges = page.evaluate("plots.map(plot => plot.layout.xaxis.range)")
    assert ranges == [pytest.approx([2, 6], abs=0.1)] * len(ranges)


def test_runs_are_compared_side_by_side(tmp_path, visit):
    runs = {
        f"max {top}": fl.load_scenario(write_lag(tmp_path), {"controller.inputs.u.max": top}).run() for top in (0.5, 2)
    }
    fl.compare(runs, tmp_path / "both.html")
    page = visit(tmp_path / "both.html")
    assert page.inner_text(".verdict") == "2 of 2 runs are ok. The lowest cost is that of max 2."
    assert page.evaluate("plots[0].data.map(trace => trace.name)") == ["set-point", "max 0.5", "max 2"]
    assert "Ran 20 samples." in runs["max 2"]._repr_html_()


def test_a_sweep_reports_how_often_a_limit_was_broken(tmp_path, visit):
    path = write_lag(tmp_path, "max = 1.1\nsoft = 1e-3\n")
    fl.sweep(path, {"controller.outputs.x.setpoint": [0.5, 1.5]}, runs=2, workers=1, out=tmp_path / "out")
    page = visit(tmp_path / "out" / "report.html")
    assert page.inner_text("tr.marked").split()[:3] == ["x", "2", "50%"]


@given(st.integers(0, 10**6), st.integers(200, 50_000))
def test_thinning_keeps_the_ends_and_every_isolated_peak(seed, length):
    random = np.random.default_rng(seed)
    y = random.normal(size=length)
    peaks = (np.arange(5) * 0.2 * length + random.integers(length // 10, size=5)).astype(int)
    y[peaks] = [50, -50, 40, -60, 30]
    thin = curve("", np.arange(length), y, 100)
    assert len(thin.x) <= 102
    assert {0, length - 1, *peaks} <= set(thin.x)
