"""A running session's settings and alarms, edited beside its chart."""

import re

from playwright.sync_api import expect

from tests.app.dashboard.acts import COLD, SCALE, expect_step, press, send, visit


def given(site, session_id):
    return {key: it for key, it in site.http.get(f"/v1/sessions/{session_id}").json()["given"].items() if key != "id"}


def test_settings_change_only_what_was_edited_and_a_refusal_stands_beside_its_field(page, site):
    page.provoked = "status of 422"
    config = SCALE | {"sensor": {"bound": 0.5, "std": 0.1}, "filter": {"type": "guaranteed", "recover_after": 9}}
    session_id = visit(page, site, config, 10.25, 10.0)
    press(page, "Settings")
    bound = page.get_by_label("Sensor bound")
    bound.fill("-1")
    press(page, "Apply")
    expect(bound).to_have_attribute("aria-invalid", "true")
    assert given(site, session_id) == config
    site.http.patch(f"/v1/sessions/{session_id}", json={"max_gap": 50})  # by someone else, meanwhile
    for label, text in {"Sensor bound": "0.25", "Title": "Bench <scale>", "Unit": "kg"}.items():
        page.get_by_label(label).fill(text)
    press(page, "Apply")
    expect(page.get_by_role("heading", level=1)).to_have_text("Bench <scale>")
    expect(page.get_by_role("heading", name="value kg")).to_be_visible()
    config |= {"sensor": {"bound": 0.25, "std": 0.1}, "title": "Bench <scale>", "unit": "kg", "max_gap": 50}
    assert given(site, session_id) == config
    send(site, session_id, 10.125)
    expect(page.locator(".reading").first).to_contain_text(re.compile(r"(9\.999|10\.000) to 10\.25[01]"))
    page.get_by_label("Filter", exact=True).select_option("kalman")
    page.get_by_label("Model", exact=True).select_option("velocity")
    page.get_by_label("Title").fill("")
    press(page, "Apply")
    expect(page.get_by_role("heading", name="rate kg/s")).to_be_visible(timeout=COLD)
    expect_step(page, 3)
    del config["title"]
    assert given(site, session_id) == config | {"filter": {"type": "kalman"}, "model": {"type": "velocity"}}
    send(site, session_id, 10.125)
    expect(page.locator("aside p.caution:visible")).to_contain_text(re.compile("not cover a bias.*sensor.bias"))


def test_the_form_points_to_time_error_where_arrival_times_meet_a_guarantee_on_a_moving_state(page, site):
    page.goto(f"{site.url}/#/new")
    pointer = page.locator(".caution:visible")
    page.get_by_label("Clock").select_option("server")
    for preset, count in [("Any sensor", 0), ("Fixed quantity", 0), ("Slow process", 1), ("Moving object", 1)]:
        page.get_by_role("radio", name=preset).check()
        expect(pointer).to_have_count(count)
    expect(pointer).to_contain_text("time_error")
    press(page, "Create session")
    expect(page.get_by_role("heading", name="Waiting for a sample")).to_be_visible(timeout=COLD)
    send(site, page.url.rpartition("/")[2], 1)
    expect(pointer).to_contain_text("time_error")
