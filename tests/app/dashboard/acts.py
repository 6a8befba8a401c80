"""What the browser tests do to a page, and ask of it."""

from playwright.sync_api import expect

SCALE = {"model": {"type": "constant"}, "sensor": {"bound": 0.5}, "filter": {"type": "guaranteed"}}
COLD = 180_000  # milliseconds for a step that may compile filters

# How many pixels of a chart have the colour that the stylesheet gives this name.
PIXELS = """(canvas, name) => {
    const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`);
    const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let found = 0;
    for (let k = 0; k < data.length; k += 4)
        found += data[k + 3] > 20 && wanted.every((value, c) => Math.abs(data[k + c] - value) < 12);
    return found;
}"""


def send(site, session_id, *samples):
    frame = [sample if isinstance(sample, dict) else {"y": sample} for sample in samples]
    replies = site.http.post(f"/v1/sessions/{session_id}/samples", json=frame).json()
    assert {reply["type"] for reply in replies} == {"estimate"}
    return replies


def visit(page, site, config, *samples):
    session_id = site.create(config)
    if samples:
        send(site, session_id, *samples)
    page.goto(f"{site.url}/#/sessions/{session_id}")
    return session_id


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def expect_step(page, step):
    expect(page.locator(".position")).to_contain_text(f"Step {step:,} ·")


def pixels(page, colour, chart=0):
    return page.locator("canvas").nth(chart).evaluate(PIXELS, colour)
