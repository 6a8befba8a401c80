"""The page names states and their units by its own code, which must agree with the command's and Home Assistant's."""

from app.labels import labelled, units
from filters import create_filter

CONFIGS = [
    {"labels": ["depth"], "unit": "cm"},
    {"model": {"type": "velocity"}, "labels": ["depth"], "unit": "cm"},
    {"model": {"type": "acceleration", "channels": 2}, "labels": ["east", "up"], "unit": ["m", "ft"]},
    {"model": {"type": "velocity", "names": ["value", "flow"]}, "labels": ["depth"], "unit": "l"},
    {"model": {"type": "continuous", "A": [[0, 1], [0, 0]], "C": [[0, 1]]}, "labels": ["speed"], "unit": "m/s"},
    {"model": {"type": "velocity"}, "sensors": {"a": {"measures": "value"}}, "unit": "m"},
]
LANES = """async (infos) => {
    const { lanesOf } = await import("./static/chart/lanes.js");
    return infos.map((info) => lanesOf(info).map(({ name, unit }) => [name, unit ?? null]));
}"""


def test_the_page_and_the_server_call_a_state_the_same(page, site):
    filters = [create_filter(config) for config in CONFIGS]
    infos = [{"config": f.config, "names": f.names, "channels": f.config["model"].get("channels", 1)} for f in filters]
    page.goto(site.url)
    for f, lanes in zip(filters, page.evaluate(LANES, infos), strict=True):
        assert list(map(tuple, lanes)) == list(zip(labelled(f.names, f.config), units(f.names, f.config), strict=True))
