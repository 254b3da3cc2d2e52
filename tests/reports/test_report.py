import json
import re
import shutil
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from playwright.sync_api import expect, sync_playwright

from orchestrator import InputError, report, study
from orchestrator.reports.charts.of_runs import age_of_information, network_charts
from orchestrator.reports.charts.spec import Chart, Series, thin
from orchestrator.reports.charts.static import draw_chart, save_figure

from support import SAMPLES, constant, platoon, python_trigger, simulate, write_columns

HOSTILE = "<script>window.hacked=1<\\script><img src=x onerror=window.hacked=1>$x$"
RUN_CHARTS = [
    "gain",
    "braking",
    "speed",
    "acceleration",
    "chi",
    "spacing-error",
    "packets",
    "age",
    "delays",
]
PERIODIC = {"trigger.kind": "periodic"}
"""Its certificate is the quickest to find."""
CERTIFICATE_CHARTS = ["worst-gain", "least-headway"]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture
def visit(browser):
    """Opens a report, and afterwards holds it to no console error and no request."""
    trouble, context = [], browser.new_context(offline=True)

    def open_page(path, width=1280):
        page, url = context.new_page(), Path(path).resolve().as_uri()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on(
            "request",
            lambda request: (
                (request.url.startswith("file:") and request.is_navigation_request())
                or trouble.append(request.url)
            ),
        )
        page.goto(url)
        expect(page.locator(".plot:not(:has(.main-svg))")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield open_page
    context.close()
    assert not trouble


def charts(page):
    return page.eval_on_selector_all(".plot", "plots => plots.map(plot => plot.id)")


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("width", [1280, 375])
def test_a_runs_report_and_its_controls(visit, width):
    run = simulate({"trigger.mati": 0.17}, out="out")
    page = visit(report("out"), width)
    headlines = page.locator(".finding h2").all_inner_texts()
    assert headlines == ["The disturbance did not grow", "Certified string stable in χ"]
    assert charts(page) == [*RUN_CHARTS, *CERTIFICATE_CHARTS]
    assert page.locator("#speed .trace").count() == 4

    def picture():
        return page.evaluate("road.toDataURL()")

    before = picture()
    page.locator("#scrub").fill("10")
    said = f"t = 10.0 s · leader at {run.signals['speed'][1000, 0]:.1f} m/s"
    expect(page.locator("#readout")).to_contain_text(said)
    expect(page.locator("#readout")).to_contain_text(f"{np.nanmin(run.signals['gap'][1000]):.1f} m")
    assert picture() != before
    page.click("#play")
    expect(page.locator("#readout")).not_to_contain_text("t = 10.0")
    page.click("text=Pause")
    paused = page.inner_text("#readout")
    page.wait_for_timeout(250)
    assert page.inner_text("#readout") == paused
    page.select_option("#pace", "16")
    page.click("#play")
    expect(page.locator("#readout")).to_contain_text("t = 30.0")
    expect(page.locator("#play")).to_have_text("Play")
    page.hover("#speed")
    with page.expect_download() as download:
        page.locator("#speed .modebar-btn").last.click()
    assert download.value.suggested_filename == "speed.svg"


def test_a_file_name_stays_text(visit):
    drives = [write_columns(Path(f"{HOSTILE}{n}.csv"), time=[0, 9], speed=[9, 12]) for n in (1, 2)]
    simulate(PERIODIC | {"leader.trace": drives[0]}, out=HOSTILE)
    vary = {"leader.trace": drives, "seed": [1, 2]}
    study(None, PERIODIC | {"platoon.followers": 2}, runs=2, vary=vary, out="study")
    for folder, figures, places in (
        (HOSTILE, None, ["h1", "header p"]),
        ("study", "svg", ["#map", "table"]),
    ):
        page = visit(report(folder, figures=figures))
        for where in places:
            expect(page.locator(where).first).to_contain_text(HOSTILE)
        assert page.evaluate("window.hacked") is None


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("vary", "first"),
    [
        ({}, []),
        ({"link.delay.max": [0.01, 0.1, 0.9]}, ["sweep"]),
        ({"link.delay.max": [0.05, 0.9], "platoon.headway": [0.5, 1.0, 2.0]}, ["map"]),
    ],
)
def test_a_studys_report(visit, vary, first):
    result = study(
        None, PERIODIC | {"platoon.followers": 3, "duration": 30}, runs=4, vary=vary, out="out"
    )
    page = visit(report("out"), 375)
    assert charts(page) == [
        *first,
        "gain",
        "acceleration-gain",
        "braking-gain",
        "rate",
        "spacing-error",
        *([] if vary else CERTIFICATE_CHARTS),
    ]
    assert page.locator("#gain .errorbar").count() == 3 * len(result.cases)
    if first == ["map"]:
        verdicts = page.evaluate("map.data[0].customdata")
        assert verdicts == [[case.verdict for case in result.cases[n : n + 3]] for n in (0, 3)]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("keys", "headline"),
    [
        ({"leader.steps": [], "platoon.followers": 1}, "no disturbance"),
        ({"link.loss": 1, "leader.steps": [[1, -9]]}, "Cars collided"),
        ({"duration": 0.001, **constant(0)}, "no disturbance"),
    ],
)
def test_odd_runs_have_reports_too(visit, keys, headline):
    simulate(PERIODIC | keys, out="out")
    expect(visit(report("out")).locator(".finding h2").first).to_contain_text(headline)


def test_a_failed_runs_report_says_so_and_runs_no_code(visit):
    keys = python_trigger("return s.time > 2 and 1 / 0", "open('ran', 'w').close()")
    with pytest.raises(RuntimeError):
        simulate(keys, out="out")
    Path("ran").unlink()
    expect(visit(report("out")).locator(".finding").first).to_contain_text("ZeroDivisionError")
    assert not Path("ran").exists()


def test_the_demos_report_is_small_and_keeps_its_peaks():
    run = simulate(scenario="demo", out="out")
    path = report("out")
    assert path.stat().st_size < 10_000_000
    figures = json.loads(re.search(r'id="data">(.*?)</script>', path.read_text())[1])["figures"]
    for name in ("speed", "chi", "spacing_error"):
        for trace in figures[name.replace("_", "-")]["data"]:
            drawn = np.frombuffer(b64decode(trace["y"]["bdata"]), trace["y"]["dtype"])
            logged = run.signals[name][:, int(trace["name"].split()[-1])].astype("f4")
            assert len(drawn) < len(logged) / 10
            assert (drawn.min(), drawn.max()) == (logged.min(), logged.max())


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=300), st.integers(4, 50))
def test_thinning_keeps_the_ends_and_the_extremes(values, most):
    y = np.array(values)
    x, kept = thin(np.arange(len(y)), y, most)
    assert len(x) <= most + 3
    assert (kept == y[x]).all()
    assert (x[0], x[-1], kept.min(), kept.max()) == (0, len(y) - 1, y.min(), y.max())


@pytest.mark.parametrize("duration", [5, 100])
def test_the_age_of_information_peaks_at_the_period_plus_the_delay(duration):
    keys = {"trigger.kind": "periodic", "platoon.followers": 2, "duration": duration}
    age = age_of_information(simulate(keys | constant(0.03)).packets, duration)[1]
    assert age.max() == pytest.approx(0.23)


@pytest.mark.slow
def test_figures_are_saved_for_papers():
    shutil.copytree(SAMPLES / "run-1", "out")
    assert "out/report.html" in platoon("report", "out", "--figures", "pdf").stdout
    for name in RUN_CHARTS:
        assert Path(f"out/report-figures/{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(("form", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml")])
def test_a_figures_suffix_chooses_its_format(form, start):
    line = Series("line", np.arange(2.0), np.arange(2.0), "#000000")
    save_figure([[Chart("line", "A line", "x", "y", [line])]], Path(f"line.{form}"))
    assert Path(f"line.{form}").read_bytes().startswith(start)


def test_someone_elses_page_is_not_replaced():
    shutil.copytree(SAMPLES / "study-1", "out")
    assert report("out") == report("out")
    Path("out/report.html").write_text("mine")
    with pytest.raises(InputError, match="not an earlier report"):
        report("out")


def test_a_run_whose_delay_log_can_no_longer_be_read_still_has_a_report():
    Path("delays.csv").write_text("delay (ms)\n20\n30\n25\n")
    simulate({"link.delay": {"law": "measured", "file": "delays.csv"}}, out="out")
    next(Path("out/inputs").rglob("delays.csv")).write_text("delay\n20\n30\n25\n")
    assert "When it was saved: " in report("out").read_text()


def test_equal_intervals_between_packets_are_drawn_equal():
    keys = {"trigger.kind": "periodic", "trigger.mati": 0.1, "link.mode": "broadcast"}
    timing, *_ = network_charts(simulate(keys))
    assert {y for series in timing.series for y in series.y.tolist()} == {100.0}


@pytest.mark.filterwarnings("error")
def test_delays_are_not_drawn_if_packets_reached_only_a_far_car():
    keys = {"trigger.kind": "periodic", "link.mode": "broadcast", "platoon.controller": "path"}
    result = simulate(keys | {"platoon.followers": 3})
    packets = result.packets
    packets["arrived"][packets["receiver"] - packets["sender"] < 3] = np.nan
    assert np.isfinite(result.packets["arrived"]).any()
    assert [chart.name for chart in network_charts(result)] == ["packets", "age"]


@pytest.mark.parametrize("span", [2, 30, 1e4])
def test_a_logarithmic_axis_has_a_few_labels_in_plain_text(span):
    x, figure = np.geomspace(0.003, 0.003 * span, 5), Figure()
    chart = Chart("gain", "Gain", "x", "y", [Series("", x, x, "#000000")], log_x=True)
    draw_chart(figure, axes := figure.subplots(), chart)
    figure.draw_without_rendering()
    labels = [float(text) for it in axes.get_xticklabels(which="both") if (text := it.get_text())]
    assert 2 <= sum(x[0] <= label <= x[-1] for label in labels) <= 8
