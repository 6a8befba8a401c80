"""A session's charts in Chromium, against a real server."""

import csv
import math
import random
import re
from fractions import Fraction

import pytest
from playwright.sync_api import expect

from tests.app.dashboard.acts import COLD, SCALE, expect_step, pixels, press, send, visit
from tests.waiting import until

KALMAN = {"sensor": {"std": 1}, "disturbance": {"std": 1}, "filter": {"type": "kalman"}}


def expect_steps(page, text):
    expect(page.locator(".extent")).to_have_text(re.compile(f"^Steps {text}"))


def test_all_kept_history_is_reached_and_what_is_gone_is_said(page, site):
    session_id = site.create(KALMAN)
    for _ in range(3):
        send(site, session_id, *[0.0] * 9000)
    oldest = site.http.get(f"/v1/sessions/{session_id}/estimates?limit=1").json()["estimates"][0]["step"]
    assert 1 < oldest < 20_000
    page.goto(f"{site.url}/#/sessions/{session_id}")
    expect_steps(page, f".*–27,000 of 27,000; kept from {oldest:,}")
    page.get_by_label("Last step in view").press("Home")
    expect_steps(page, f"{oldest:,}–")
    press(page, "All")
    expect_steps(page, f"{oldest:,}–27,000 ")


def test_the_arrows_cross_a_restart_of_time(page, site):
    session_id = visit(page, site, SCALE, *[1.0] * 30)
    site.http.post(f"/v1/sessions/{session_id}/reset")
    page.reload()
    press(page, "Show the steps before the reset")
    expect_steps(page, "1–30 of 30")
    send(site, session_id, *[7.0] * 20)
    press(page, "Resume")
    expect_steps(page, "31–50 of 50")
    press(page, "Earlier")
    expect_steps(page, "11–30 of 50")
    press(page, "Later")
    expect_steps(page, "31–50 of 50")


def test_zoomed_out_the_line_leaves_the_band_and_the_samples_in_sight(page, site):
    noise = random.Random(1)
    visit(page, site, KALMAN, *(noise.gauss(0, 1) for _ in range(5000)))
    expect_step(page, 5000)
    press(page, "All")
    expect_steps(page, "1–5,000")
    width = page.locator(".u-over").first.bounding_box()["width"]
    assert 0.2 * width < pixels(page, "estimate") < 5 * width
    assert pixels(page, "confidence") > 40 * width


def test_the_forecast_is_the_servers_and_two_positions_make_a_track(page, site):
    config = KALMAN | {"model": {"type": "velocity", "channels": 2, "names": ["x", "y"]}}
    circle = ([50 * math.cos(k / 16), 50 * math.sin(k / 16)] for k in range(101))
    session_id = visit(page, site, config, *circle)
    expect_step(page, 101)
    extent = """(canvas) => {
        const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const [xs, ys] = [[], []];
        for (let k = 0; k < data.length / 4; k++)
            if (data[4 * k + 3] > 200 && data[4 * k + 2] - data[4 * k] > 90) xs.push(k % width), ys.push(k / width);
        return [xs, ys].map((all) => Math.max(...all) - Math.min(...all));
    }"""
    across, up = page.locator(".track canvas").evaluate(extent)
    assert up > 150
    assert across == pytest.approx(up, rel=0.05)
    press(page, "Forecast")
    page.get_by_label("Forecast horizon").fill("30")
    ahead = site.http.get(f"/v1/sessions/{session_id}/forecast?horizon=30").json()
    chart = page.locator(".u-over").nth(1)

    def at_the_right_edge():
        chart.hover(position={"x": chart.bounding_box()["width"] - 2, "y": 50})
        return page.locator(".position").text_content()

    until(lambda: at_the_right_edge() == "Forecast · 130 s")
    shown = [float(it.replace("−", "-")) for it in page.locator(".reading span").first.text_content().split(" to ")]
    assert shown == pytest.approx([ahead["lower"][0], ahead["upper"][0]], abs=1)


def test_the_smoothed_curve_knows_later_samples_until_the_chart_resumes(page, site):
    still = {"model": {"type": "constant"}, "sensor": {"std": 1}, "filter": {"type": "kalman"}}
    visit(page, site, still, 0, 2, 4, 10)
    expect_step(page, 4)
    chart, value = page.locator(".u-over").first, page.locator(".reading strong").first
    for button, key, mean in [("Smoothed", "Smoothed", "4.00"), ("Resume", "SampleEstimate", "0.00")]:
        press(page, button)
        expect(page.locator(".legend")).to_contain_text(key, timeout=COLD)
        assert (pixels(page, "smoothed") > 300) == (button == "Smoothed")
        chart.hover(position={"x": 5, "y": 50})
        expect(value).to_have_text(mean)


def test_named_sensors_keep_to_their_charts_and_a_late_outlier_says_why_at_its_own_time(page, site):
    sensors = {"gps": {"measures": "x", "std": 1}, "wheel": {"measures": "v", "std": 1}}
    sensors["sum"] = {"measures": "x + v", "std": 1}
    config = {"model": {"type": "velocity", "names": ["x", "v"]}, "sensors": sensors, "disturbance": {"std": 0.1}}
    samples = [{"t": t, "sensor": ["gps", "wheel", "sum"][t % 3], "y": [t, 1, t + 1][t % 3]} for t in range(101)]
    visit(page, site, config | {"max_delay": 60}, *samples, {"t": 50, "sensor": "gps", "y": 90})
    expect_step(page, 102)
    expect(page.locator("figure h2")).to_have_text(["x", "v", "sum: x + v", "Anomaly probability"])
    assert [pixels(page, "fault", chart) > 0 for chart in range(3)] == [True, False, False]
    expect(page.locator(".legend")).to_contain_text("Outlier (spike: 1)")
    chart, readings = page.locator(".u-over").first, page.locator(".reading")
    width = chart.bounding_box()["width"]
    chart.hover(position={"x": width / 2, "y": 50})
    expect(readings.first).to_contain_text("gps 90")
    expect(readings.last).to_contain_text("outlier: it contradicts the estimate · 50 s late")
    chart.hover(position={"x": width * 25.5 / 101, "y": 50})
    expect(readings.nth(1)).to_contain_text("wheel 1")
    expect(readings.first).not_to_contain_text("·")


def test_pause_zoom_and_download(page, site):
    session_id = visit(page, site, SCALE, *[1.0] * 100)
    expect_step(page, 100)
    press(page, "Pause")
    send(site, session_id, 1.25)
    expect(page.locator(".facts")).to_contain_text("101")
    expect_step(page, 100)
    press(page, "Zoom in")
    expect_step(page, 75)
    press(page, "Earlier")
    expect_step(page, 50)
    press(page, "Resume")
    expect_step(page, 101)
    box = page.locator(".u-over").first.bounding_box()
    page.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.306 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    page.mouse.move(0, 0)
    expect_step(page, 31)
    with page.expect_download() as download:
        press(page, "Download CSV")
    assert len(list(csv.DictReader(download.value.path().read_text().splitlines()))) == 101


def test_thinning_keeps_faults_and_the_widest_bounds_in_bounded_memory(page, site):
    page.goto(site.url)
    seen = page.evaluate("""async () => {
        const { Trace } = await import("./static/chart/trace.js");
        const { buckets, picture } = await import("./static/chart/buckets.js");
        const trace = new Trace([{ state: 0, channels: [{ index: 0, gain: 1 }] }]);
        for (let t = 1; t <= 200000; t++) {
            const [status, y, width] = t === 190001 ? ["outlier", 99, 7] : ["ok", 0, 1];
            trace.add({ t, status, y: [y], estimate: [0], lower: [-width], upper: [width], bounds: "guaranteed" });
        }
        const groups = buckets(trace, [160000, 200000], 500);
        const { band, outliers } = picture(trace, trace.lanes[0], groups);
        return [trace.length <= 60000, groups.length <= 503, Math.min(...band.low), outliers[0].high.filter((y) => y)];
    }""")
    assert seen == [True, True, -7, [99]]


def test_no_band_is_drawn_across_a_silence(page, site):
    times = [*range(20), *range(180, 200)]
    visit(page, site, SCALE, *({"t": t, "y": 1} for t in times))
    expect_step(page, 40)
    broken = pixels(page, "guaranteed")
    visit(page, site, SCALE, *({"t": t, "y": 1} for t in range(200)))
    expect_step(page, 200)
    assert broken / pixels(page, "guaranteed") == pytest.approx(0.2, abs=0.04)


def test_bounds_in_writing_are_rounded_outward(page, site):
    cases = [(9.7499, 10.7501), (-0.0123456, -0.0123001), (6700000.0149, 6700000.0351), (1.2341e-12, 9.8769e-12)]
    cases += [(1.00001e15, 3.99999e15), (0.29999999999999993, 0.7000000000000001), (-1234.5, 98765.4), (5.0, 5.0)]
    page.goto(site.url)
    script = """async (cases) => {
        const { interval } = await import("./static/format.js");
        return cases.map(([lower, upper]) => interval(lower, lower, upper).range);
    }"""
    for (lower, upper), text in zip(cases, page.evaluate(script, cases), strict=True):
        low, high = (Fraction(part.replace("−", "-")) for part in text.split(" to "))
        assert low <= Fraction(lower) <= Fraction(upper) <= high, text
        assert high - low <= 1.03 * (upper - lower) + 1e-9 * abs(upper), text
