"""A running session's settings and alarms, edited beside its chart."""

import json
import re

from playwright.sync_api import expect

from tests.app.dashboard.acts import COLD, SCALE, expect_step, pixels, press, send, visit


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
    bound.fill("0,5")
    press(page, "Apply")
    expect(bound).to_have_accessible_description(re.compile("decimals with a point"))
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


def test_a_pasted_configuration_wins_over_the_fields(page, site):
    config = SCALE | {"sensor": {"bound": 0.5, "std": 0.1}, "title": "12", "max_gap": 50}
    page.goto(f"{site.url}/#/new")
    page.get_by_label("More settings").fill(json.dumps(config | {"id": "pasted"}))
    press(page, "Create session")
    expect(page.get_by_role("heading", name="Waiting for a sample")).to_be_visible(timeout=COLD)
    assert given(site, "pasted") == config | {"clock": "sample"}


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


def test_an_alarm_is_added_goes_off_shows_in_the_list_and_is_changed_and_removed(page, site):
    page.provoked = "status of 422"
    config = SCALE | {"model": {"type": "level"}, "disturbance": {"bound": 1}, "unit": "cm"}
    session_id = visit(page, site, config, 13, 12.5)
    expect_step(page, 2)
    assert pixels(page, "limit") == 0
    press(page, "Add an alarm")
    page.get_by_label("Name").fill("dry")
    page.get_by_label("Goes off when").select_option("below")
    page.get_by_label("Limit").fill("low")
    press(page, "Save")
    expect(page.get_by_label("Limit")).to_have_attribute("aria-invalid", "true")
    page.get_by_label("Limit").fill("10")
    press(page, "Save")
    alarm = page.locator(".alarms li")
    expect(alarm).to_contain_text("value below 10 cm")
    for y, status in [(12, "clear"), (11, "clear"), (10.2, "possible"), (9.2, "certain")]:
        send(site, session_id, y)
        expect(alarm.locator(".badge")).to_have_text(status)
    expect_step(page, 6)
    assert pixels(page, "limit") > 200
    page.get_by_role("link", name="Sessions").click()
    expect(page.locator("tbody .badge").first).to_have_text("dry: certain")
    page.go_back()
    press(page, "Edit dry")
    page.get_by_label("Goes off when").select_option("silent")
    page.get_by_label("Seconds without").fill("0.1")
    press(page, "Save")
    expect(alarm).to_contain_text("No measurement for 0.1 s")
    expect(alarm.locator(".badge")).to_have_text("certain")
    assert given(site, session_id)["alarms"] == {"dry": {"silent": 0.1}}
    press(page, "Edit dry")
    press(page, "Remove")
    expect(alarm).to_have_count(0)
    assert not given(site, session_id).get("alarms")
