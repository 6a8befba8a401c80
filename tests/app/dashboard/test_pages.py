"""The dashboard in Chromium, against a real server."""

import re
import sqlite3
import subprocess
import sys
from contextlib import closing

from playwright.sync_api import expect

from tests.app.dashboard.acts import COLD, SCALE, expect_step, pixels, press, send, visit
from tests.clients.node import install
from tests.servers import Server, environment
from tests.waiting import until

TOKEN, READ_TOKEN = "full>>>access???-0123456789", "read-only-0123456789"


def test_the_demo_sends_one_sensor_and_its_faults_through_four_filters(page, site):
    def stored(kind, after=0):
        return site.http.get(f"/v1/sessions/demo.{kind}/estimates?after={after}").json()["estimates"]

    def cause(fault, kind, status):
        after = site.http.get(f"/v1/sessions/demo.{kind}").json()["step"]
        press(page, fault)
        until(lambda: status in [estimate["status"] for estimate in stored(kind, after)])

    page.goto(site.url)
    press(page, "Start the demo")
    expect(page.locator(".quartet .badge").last).to_have_text("99% confidence", timeout=COLD)
    expect(page.locator(".quartet .badge").nth(2)).to_have_text("Guaranteed")
    cause("Spike", "fault-tolerant", "outlier")
    cause("Step", "fault-tolerant", "reset")
    cause("Dropout", "kalman", "predicted")
    press(page, "Stop")
    kinds = ["kalman", "fault-tolerant", "guaranteed", "adaptive-guaranteed"]
    first, *others = ([estimate["y"] for estimate in stored(kind)][:120] for kind in kinds)
    assert len(first) == 120
    assert others == [first] * 3
    assert pixels(page, "estimate") > 100
    press(page, "Delete its sessions")
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_role("heading", name="No sessions yet")).to_be_visible()


def test_the_form_puts_errors_beside_their_fields_and_works_by_keyboard(page, site):
    page.provoked = "status of 4(22|09)"
    site.create(SCALE, id="taken")
    page.goto(f"{site.url}/#/new")
    page.get_by_role("radio", name="Any sensor").focus()
    page.keyboard.press("ArrowDown")
    bound, name = page.get_by_label("Sensor bound"), page.get_by_label("Session id")
    for field, text, complaint in [(bound, "-1", "negative|0"), (name, "a/b", "1 to 64"), (name, "taken", "exists")]:
        bound.fill("0.25")
        field.fill(text)
        field.press("Enter")
        expect(field).to_have_attribute("aria-invalid", "true")
        expect(field).to_be_focused()
        expect(field.locator("xpath=../p[@class='error']")).to_contain_text(re.compile(complaint))
    name.fill("scale")
    name.press("Enter")
    expect(page.get_by_role("heading", name="Waiting for a sample")).to_be_visible()
    assert site.http.get("/v1/sessions/scale").json()["config"]["sensor"] == {"bound": 0.25}


def test_every_preset_makes_a_session_that_its_curl_example_feeds(page, site, program):
    page.goto(f"{site.url}/#/new")
    expect(page.get_by_role("radio")).to_have_count(6)
    for preset in range(6):
        page.goto(f"{site.url}/#/new")
        page.get_by_role("radio").nth(preset).check()
        press(page, "Create session")
        command = page.get_by_label("Example").text_content(timeout=COLD)
        subprocess.run(command.replace("curl", program("curl")), shell=True, check=True, capture_output=True)
        expect_step(page, 1)


def test_the_python_and_javascript_examples_run(page, site, program, tmp_path):
    visit(page, site, {"model": {"type": "level", "channels": 2}})
    install(tmp_path, program("npm"))
    runners = {"Python": [sys.executable, "-c"], "JavaScript": [program("node"), "--input-type=module", "-e"]}
    for step, (language, runner) in enumerate(runners.items(), 1):
        press(page, language)
        code = page.get_by_label("Example").text_content()
        subprocess.run([*runner, code], cwd=tmp_path, env=environment(), check=True, capture_output=True, timeout=60)
        expect_step(page, step)


def test_history_live_updates_and_what_the_bounds_are_worth(page, site):
    session_id = visit(page, site, SCALE, 10.25, 10.0)
    expect_step(page, 2)
    expect(page.locator(".reading").first).to_have_text(re.compile(r"^10\.125 ?9\.7(49|50) to 10\.50[01] · sample 10$"))
    expect(page.locator("aside")).to_contain_text("The true value lies in the band")
    assert (pixels(page, "guaranteed") > 1000, pixels(page, "heuristic"), pixels(page, "fault")) == (True, 0, 0)
    send(site, session_id, 50)
    expect_step(page, 3)
    expect(page.locator("aside")).to_contain_text("The data contradict the stated bounds")
    assert min(pixels(page, "heuristic"), pixels(page, "fault")) > 10


def test_reset_and_delete_ask_first(page, site):
    page.provoked = "status of 404"  # a poll may cross the deletion
    session_id = visit(page, site, SCALE, 1)
    path, dialog = f"/v1/sessions/{session_id}", page.get_by_role("dialog")
    for action in ("Reset", "Delete"):
        press(page, action)
        page.keyboard.press("Enter")  # Cancel has the focus
        expect(dialog).to_have_count(0)
    assert site.http.get(path).json()["latest"]["step"] == 1
    press(page, "Reset")
    press(dialog, "Reset")
    expect(page.get_by_role("heading", name="Waiting for a sample")).to_be_visible()
    assert send(site, session_id, 70)[0]["conflicts"] == 0
    expect_step(page, 2)
    press(page, "Delete")
    press(dialog, "Delete")
    expect(page.get_by_role("heading", name="No sessions yet")).to_be_visible()


def test_the_set_is_drawn_names_stay_text_and_a_phone_does_not_scroll_sideways(page, site):
    names = ["<img src=x onerror=alert(1)>", "w" * 128]
    config = SCALE | {"id": "i" * 64, "model": {"type": "velocity", "names": names}, "disturbance": {"bound": 0.1}}
    page.set_viewport_size({"width": 360, "height": 700})
    visit(page, site, config, 0, 1.2, 1.9, 3.1)
    vertices = site.http.get(f"/v1/sessions/{config['id']}?details=true").json()["latest"]["details"]["vertices"]
    assert len(page.locator("polygon").get_attribute("points").split()) == len(vertices) > 2
    expect(page.get_by_role("heading", name=names[0])).to_be_visible()
    for view, sign in [(None, "canvas"), ("#/", "tbody tr"), ("#/new", "form"), ("#/demo", ".quartet canvas")]:
        if view:
            page.goto(f"{site.url}/{view}")
        expect(page.locator(sign).first).to_be_visible()
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_list_is_by_id_with_small_charts_and_a_silent_source_is_no_alarm(page, site):
    for session_id in ("b", "a"):
        site.create(SCALE, id=session_id)
    page.goto(site.url)
    expect(page.locator("tbody a")).to_have_text(["a", "b"])
    send(site, "b", 3.25, 2.75)
    expect(page.locator("tbody .badge:visible")).to_have_text(["No samples yet", re.compile("^Live")])
    expect(page.locator("tbody strong")).to_have_text(["–", "3.000"])
    expect(page.locator(".sparkline polyline")).to_have_attribute("points", re.compile(r"^\S+ \S+$"))

    def five_minutes_later(route):
        listing = route.fetch().json()
        listing["sessions"][1]["age"] += 300
        route.fulfill(json=listing)

    page.route("**/v1/sessions?*", five_minutes_later)
    silent = page.locator("tbody .badge").last
    expect(silent).to_have_text("Silent for 5 min")
    expect(silent).to_have_css("color", page.locator("tbody small").first.evaluate("it => getComputedStyle(it).color"))


def test_the_list_is_searched_and_sorted_across_its_pages_and_leaves_one_that_has_emptied(page, site):
    page.provoked = "status of 404"  # a small chart's request may cross a deletion
    ids = [site.create(SCALE, id=f"s{k:03}") for k in range(102)]
    rows, onward = page.locator("tbody a"), page.get_by_role("button", name="Next page")
    page.goto(site.url)
    expect(rows).to_have_text(ids[:100])
    search, order = page.get_by_role("searchbox"), page.get_by_label("Sort by")
    search.fill("GUARANTEED s101")
    expect(rows).to_have_text(["s101"])
    search.fill("nothing")
    expect(page.get_by_role("status").last).to_have_text("No session matches “nothing”.")
    search.fill("")
    for session_id, y in [("s101", -4), ("s050", 10), ("s100", 2)]:
        send(site, session_id, y)
    order.select_option("value")
    expect(rows).to_have_text(["s101", "s100", "s050", *ids[:50], *ids[51:98]])
    press(page, "Reverse")
    page.reload()
    expect(rows).to_have_text(["s050", "s100", "s101", *ids[:50], *ids[51:98]])
    press(page, "Reverse")
    order.select_option("id")
    onward.click()
    expect(rows).to_have_text(ids[100:])
    expect(onward).to_be_hidden()
    for session_id in ids[100:]:
        site.http.delete(f"/v1/sessions/{session_id}")
    expect(rows).to_have_text(ids[:100])
    expect(onward).to_be_hidden()


def test_a_damaged_session_says_so_and_can_be_deleted(page, site):
    page.provoked = "status of 40[49]"  # a poll may cross the deletion
    site.create(SCALE, id="broken")
    with closing(sqlite3.connect(site.data_dir / "corridor.db")) as database, database:
        database.execute("UPDATE sessions SET data = 'junk'")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(site.url)
    expect(page.locator("tbody .badge:visible")).to_have_text("Damaged")
    assert page.locator("tbody th").bounding_box()["width"] > 100
    page.get_by_role("link", name="broken").click()
    expect(page.locator(".title .badge")).to_have_text("Damaged")
    expect(page.locator(".card")).to_contain_text("restore a backup")
    press(page, "Delete")
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_role("heading", name="No sessions yet")).to_be_visible()


def test_the_page_survives_a_restart(page, site):
    page.provoked = "net::ERR_"
    session_id = visit(page, site, SCALE, 1, 1)
    expect_step(page, 2)
    site.kill()
    try:
        expect(page.locator("#offline")).to_contain_text("Reconnecting")
    finally:
        site.start()
    send(site, session_id, 1)
    expect_step(page, 3)
    expect(page.locator("#offline")).to_be_empty()


def test_the_token_is_asked_for_and_never_in_an_address(page, tmp_path):
    page.provoked = "status of 40[13]"
    addresses, dialog = [], page.get_by_role("dialog")
    page.on("request", lambda request: addresses.append(request.url))
    page.on("websocket", lambda socket: addresses.append(socket.url))

    def enter(prompt, token):
        expect(dialog).to_contain_text(prompt)
        dialog.get_by_label("Token", exact=True).fill(token)
        page.keyboard.press("Enter")

    with Server(tmp_path, {"CORRIDOR_TOKEN": TOKEN, "CORRIDOR_READ_TOKEN": READ_TOKEN}) as site:
        visit(page, site, SCALE, 1)
        enter("needs a token", "wrong")
        enter("did not accept", READ_TOKEN)
        expect_step(page, 1)
        with page.expect_download():
            press(page, "Download CSV")
        press(page, "Reset")
        press(dialog, "Reset")
        enter("may only read", TOKEN)
        expect(page.get_by_role("heading", name="Waiting for a sample")).to_be_visible()
        page.reload()
        press(page, "Forget token")
        expect(dialog).to_contain_text("needs a token")
        page.goto("about:blank")  # or it could see its server stop
    assert not [address for address in addresses if "0123456789" in address]


def test_the_api_reference_works_offline(page, site):
    page.goto(f"{site.url}/docs")
    page.get_by_text("/healthz").click()
    press(page, "Try it out")
    press(page, "Execute")
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
