"""Pages of other sites, in Chromium: calling the server, and embedding its dashboard."""

import functools
import shutil
import subprocess
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.app.dashboard.browser import chromium
from tests.app.web.talk import KALMAN
from tests.ports import free_port, is_listening
from tests.servers import ROOT, Server
from tests.waiting import until

CREATE = """async ([url, config, connectTimeout]) => {
    const { Client } = await import("/corridor.js");
    const client = new Client(url, { connectTimeout });
    return client.create(config).then((session) => session.send(1)).then(
        (reply) => reply.type, (error) => `${error.name} ${error.code}: ${error.message}`);
}"""
OVERSIZED = """(url) => new Promise((resolve) => {
    const socket = new WebSocket(url);
    socket.onopen = () => socket.send(" ".repeat(20 << 20));
    socket.onclose = (event) => resolve(event.code);
})"""


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """Two origins with the same files: one that the server names, and a stranger."""
    folder = tmp_path_factory.mktemp("site")
    shutil.copy(ROOT / "clients" / "js" / "corridor.js", folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=folder)) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{site.server_port}", f"http://localhost:{site.server_port}"
        site.shutdown()


@pytest.fixture(scope="module")
def picky(tmp_path_factory, sites):
    args = ["--allowed-origins", sites[0], "--frame-ancestors", f"https://grafana.example, {sites[0]}/"]
    with Server(tmp_path_factory.mktemp("data"), args=args) as server:
        server.create(KALMAN, id="shown")
        yield server


@pytest.fixture(scope="module")
def page(program):
    with chromium(program("chromium")) as browser:
        yield browser.new_page()


def test_a_page_is_told_whether_its_origin_is_refused_or_no_server_runs(page, picky, sites):
    named, stranger = sites
    page.goto(named)
    assert page.evaluate(CREATE, [picky.url, KALMAN, 60]) == "estimate"
    page.goto(stranger)
    refused = page.evaluate(CREATE, [picky.url, KALMAN, 3])
    assert refused.startswith("AuthError bad_origin") and f"--allowed-origins {stranger}" in refused
    assert "check that `corridor serve` runs" in page.evaluate(CREATE, [f"http://127.0.0.1:{free_port()}", KALMAN, 0.5])


def test_a_browser_reads_1009_for_an_oversized_frame(page, picky, sites):
    page.goto(sites[0])
    assert page.evaluate(OVERSIZED, f"{picky.ws_url}/v1/sessions/shown/stream") == 1009


def test_the_dashboard_names_the_cure_behind_a_proxy_that_changes_the_host(page, picky, program, tmp_path):
    port = free_port()
    (tmp_path / "proxy.cfg").write_text(
        f"listen proxy\n mode http\n bind 127.0.0.1:{port}\n"
        f" http-request set-header Host 127.0.0.1:{picky.port}\n server corridor 127.0.0.1:{picky.port}\n"
    )
    with subprocess.Popen([program("haproxy"), "-q", "-f", tmp_path / "proxy.cfg"]) as proxy:
        try:
            until(lambda: is_listening(port))
            page.goto(f"http://127.0.0.1:{port}/#/sessions/shown")
            expect(page.locator("#offline")).to_contain_text("--allowed-origins")
        finally:
            page.goto("about:blank")
            proxy.kill()


def test_only_a_named_site_may_embed_the_dashboard(page, picky, server, sites):
    for site, corridor, shown in [(sites[0], picky, True), (sites[1], picky, False), (sites[0], server, False)]:
        page.goto(site)
        page.set_content(f'<iframe src="{corridor.url}/"></iframe>')
        if shown:
            expect(page.frame_locator("iframe").get_by_role("link", name="shown")).to_be_visible()
        assert page.frames[1].url.startswith(corridor.url) == shown


def test_a_site_that_would_change_the_policy_stops_the_start(tmp_path):
    with pytest.raises(RuntimeError, match="--frame-ancestors takes sites"):
        Server(tmp_path, args=["--frame-ancestors", "a.example; script-src *"]).start()
