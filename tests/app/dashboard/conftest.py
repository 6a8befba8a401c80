import re

import pytest

from tests.app.dashboard.browser import chromium

SEEDED = "{ let seed = 1; Math.random = () => (seed = (seed * 48271) % 2147483647) / 2147483647; }"


@pytest.fixture(scope="module")
def tab(program):
    """One for all the tests of a file, since opening one costs more than most of them do."""
    with chromium(program("chromium")) as browser:
        page = browser.new_page(reduced_motion="reduce")
        page.set_default_timeout(60_000)
        page.add_init_script(SEEDED)
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(f"uncaught: {error}"))
        page.on("request", lambda it: re.match(r"(blob:)?http://127|data:", it.url) or page.errors.append(it.url))
        yield page


@pytest.fixture
def site(server):
    """A server with no sessions."""
    for session in server.http.get("/v1/sessions?limit=1000").json()["sessions"]:
        server.http.delete(f"/v1/sessions/{session['id']}")
    return server


@pytest.fixture
def page(tab):
    """Fails on any console error, and on a request to another host.

    Chromium itself logs each request that fails; a test that provokes one names it in `page.provoked`.
    """
    tab.errors, tab.provoked = [], "(?!)"
    tab.set_viewport_size({"width": 1200, "height": 900})
    tab.mouse.move(0, 0)
    yield tab
    errors = list(tab.errors)  # leaving may cut a request short
    tab.unroute_all(behavior="ignoreErrors")
    tab.goto("about:blank")
    network = re.compile(f"(Failed to load resource|WebSocket connection to).*({tab.provoked})")
    assert [error for error in errors if not network.match(error)] == []
