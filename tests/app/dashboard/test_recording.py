"""A file that is dropped on the dashboard."""

import csv
import gzip
import io
import json
import socket

import psutil
import pytest
from playwright.sync_api import expect

from app.dashboard import recording
from app.dashboard.job import Job
from tests.app.cli.commands import corridor
from tests.app.dashboard.acts import COLD, expect_step, pixels, press
from tests.servers import Server
from tests.waiting import until

OVEN = "Oven 3\n\nDatum;Zeit;Temp [°C];Feuchte\n" + "".join(
    f"30.01.2024;10:{k:02};{180 + k % 3},{k % 7};{-200 if k == 30 else 12 + k % 2}\n" for k in range(60)
)
DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    document.querySelector("h1").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def answer(data, flags="", config="{}", form="json", **limits):
    outcome = recording.answer(Job("log.csv", data, flags, config, form, False, limits))
    return json.loads(outcome) if isinstance(outcome, bytes) and form == "json" else outcome


def test_a_dropped_file_asks_for_its_column_and_gives_what_the_command_does(page, site, tmp_path):
    page.provoked = "status of 422"
    page.goto(site.url)
    expect(page.get_by_role("heading", name="No sessions yet")).to_be_visible()
    page.evaluate(DROP, ["oven.csv", OVEN])
    expect(page.get_by_role("alert").first).to_contain_text("Which column holds the measurement?")
    page.get_by_label("Measure: Feuchte").check()
    expect(page.get_by_role("heading", name="Feuchte")).to_be_visible(timeout=COLD)
    expect_step(page, 60)
    expect(page.get_by_label("Time: Zeit")).to_be_checked()
    expect(page.locator(".notes")).to_contain_text("1 outlier")
    assert min(pixels(page, "estimate"), pixels(page, "fault")) > 10
    page.get_by_label("How to read it").fill("--missing -200")
    spread = page.get_by_label("Sensor standard deviation")
    spread.fill("-1")
    press(page, "Apply")
    expect(spread).to_have_attribute("aria-invalid", "true")
    spread.fill("0.5")
    press(page, "Apply")
    expect(page.locator(".notes")).to_contain_text("1 without a measurement", timeout=COLD)
    with page.expect_download() as download:
        press(page, "Download CSV")
    (tmp_path / "oven.csv").write_text(OVEN)
    flags = ["--column", "Feuchte", "--missing", "-200", "--config", '{"sensor": {"std": 0.5}}', "--format", "csv"]
    assert download.value.path().read_bytes() == corridor("run", tmp_path / "oven.csv", *flags).stdout_bytes
    assert site.http.get("/v1/sessions").json()["sessions"] == []
    press(page, "New session like this")
    expect(page.get_by_role("heading", name="Waiting for a sample")).to_be_visible(timeout=COLD)
    assert site.http.get("/v1/sessions").json()["sessions"][0]["config"]["sensor"]["std"] == 0.5


def test_one_series_of_several_is_chosen_by_a_button_and_smoothed_as_by_the_command(page, site, tmp_path):
    rows = (f"it's {name},{k},{k % 5 + 100 * (name == 'b')}\n" for k in range(40) for name in "ab")
    (path := tmp_path / "two.csv").write_text("entity_id,t,state\n" + "".join(rows))
    page.goto(f"{site.url}/#/file")
    page.locator("input[type=file]").set_input_files(path)
    press(page, "entity_id=it's b")
    expect(page.locator(".reading").first).to_contain_text("sample 104", timeout=COLD)
    press(page, "Smoothed")
    expect(page.locator(".legend")).to_contain_text("Estimate at the time", timeout=COLD)
    assert pixels(page, "smoothed") > 300
    with page.expect_download() as download:
        press(page, "Download CSV")
    flags = ["--where", "entity_id=it's b", "--smooth", "--format", "csv"]
    assert download.value.path().read_bytes() == corridor("run", path, *flags).stdout_bytes


def test_a_chosen_file_is_packed_to_fit_and_one_that_is_no_table_is_explained(page, site):
    page.goto(f"{site.url}/#/file")
    long = "remark,y\n" + f"{'x' * 1000},1\n" * 1500
    page.locator("input[type=file]").set_input_files({"name": "a.csv", "mimeType": "", "buffer": long.encode()})
    expect(page.locator(".extent")).to_have_text("Steps 1–1,500 of 1,500", timeout=COLD)
    page.evaluate(DROP, ["paper.pdf", "%PDF-1.7"])
    expect(page.get_by_role("alert").first).to_contain_text("paper.pdf is a PDF document")


@pytest.mark.parametrize(
    ("flags", "said"),
    [("--output x", "No such option"), ("--column 'a", "quotation"), ("--decimal x", "give '.' or ','")],
)
def test_only_the_flags_for_reading_are_taken(flags, said):
    assert said in answer(b"1\n2\n", flags)["problem"]


def test_a_column_without_a_number_can_be_picked():
    log = b"raw acc=(1.5,2.5)\nraw acc=(1.25,2.75)\n"
    handle = answer(log)["table"][1]["handle"]
    assert [it["y"] for it in answer(log, f"--column={handle}")["estimates"]] == [[2.5], [2.75]]


def test_a_configuration_is_never_a_path_and_keeps_to_the_servers_limits(tmp_path):
    (tmp_path / "config.json").write_text("{}")
    assert "JSON object" in answer(b"1\n2\n", config=str(tmp_path / "config.json")).detail
    assert "max_states = 1" in answer(b"1\n2\n", config='{"model": {"type": "velocity"}}', max_states=1).detail


def test_a_file_too_long_for_a_page_says_so_and_gives_no_partial_csv(monkeypatch):
    monkeypatch.setattr(recording, "_MOST_VALUES", 2000)
    assert answer(b"1\n" * 1000)["whole"]
    assert len(list(csv.DictReader(io.StringIO(answer(b"1\n" * 1000, form="csv").decode())))) == 1000
    cut = answer(b"1\n" * 1001)
    assert (cut["whole"], len(cut["estimates"])) == (False, 1000)
    assert answer(b"1\n" * 1001, form="csv").status == 413


def test_the_route_keeps_the_servers_rules_and_its_work_ends_with_its_client(tmp_path):
    env = {"CORRIDOR_TOKEN": "full-0123456789abcdef", "CORRIDOR_READ_TOKEN": "read-0123456789abcdef"}
    with Server(tmp_path, env, ["--max-file-bytes", 200_000]) as site:

        def status(content=b"1\n", **headers):
            return site.http.post("/recording", content=content, headers=headers).status_code

        assert status(Authorization="Bearer wrong") == 401
        assert status(Authorization=f"Bearer {env['CORRIDOR_READ_TOKEN']}") == 403
        assert status(Origin="https://elsewhere.example") == 403
        assert status(b"1\n" * 100_001) == 413
        children = psutil.Process(site.process.pid).children
        slow = gzip.compress(b"1\n2\n" * 1000 + b"\n" * 50_000_000, 6)  # minutes of blank lines
        head = f"POST /recording HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {env['CORRIDOR_TOKEN']}\r\n"
        with socket.create_connection(("127.0.0.1", site.port)) as client:
            client.sendall(f"{head}Content-Length: {len(slow)}\r\n\r\n".encode() + slow)
            until(children)
            assert site.http.get("/healthz").status_code == 200
        until(lambda: not children())
        assert "Traceback" not in site.log
