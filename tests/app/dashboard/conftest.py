import re

import pytest

from tests.app.dashboard.browser import chromium


@pytest.fixture(scope="module")
def browser(program):
    with chromium(program("chromium")) as running:
        yield running


@pytest.fixture
def site(server):
    """A server with no sessions."""
    for session in server.http.get("/v1/sessions?limit=1000").json()["sessions"]:
        server.http.delete(f"/v1/sessions/{session['id']}")
    return server


@pytest.fixture
def page(browser):
    """Fails on any console error, and on a request to another host.

    Chromium itself logs each request that fails; a test that provokes one names it in `page.provoked`.
    """
    errors = []
    with browser.new_context(viewport={"width": 1200, "height": 900}) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.provoked = "(?!)"
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(f"uncaught: {error}"))
        page.on(
            "request", lambda request: re.match(r"(blob:)?http://127|data:", request.url) or errors.append(request.url)
        )
        yield page
        network = re.compile(f"(Failed to load resource|WebSocket connection to).*({page.provoked})")
        assert [error for error in errors if not network.match(error)] == []
