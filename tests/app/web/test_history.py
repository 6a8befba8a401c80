"""History by time, and its last steps."""

import pytest

from tests.app.web.talk import KALMAN, problem

T0 = 1769860800  # 2026-01-31T12:00:00Z


@pytest.fixture(scope="module")
def timed(server):
    """Steps 1 to 1,200 are a second apart, and after a reset 1,201 to 1,210 have the first ten times again."""
    url = f"/v1/sessions/{server.create(KALMAN)}"
    for count in (1200, 10):
        server.http.post(f"{url}/reset")
        server.http.post(f"{url}/samples", json=[{"y": 0, "t": T0 + k} for k in range(count)])
    return f"{url}/estimates"


@pytest.mark.parametrize(
    ("query", "steps", "following"),
    [
        (f"from={T0 + 600}&to={T0 + 602}", [601, 602, 603], None),
        ("from=2026-01-31T12:00:08Z&to=2026-01-31T13:00:09.5+01:00", [9, 10, 1209, 1210], None),
        (f"to={T0 + 1}&limit=3", [1, 2, 1201], 1201),
        (f"to={T0 + 1}&after=1201", [1202], None),
        ("last=2", [1209, 1210], None),
        ("last=3&limit=2", [1208, 1209], 1209),
        ("last=5000", range(1, 1211), None),
        (f"to={T0 + 1}&last=3", [2, 1201, 1202], None),
        (f"from={T0 + 20}&last=700", range(501, 1201), None),
        ("to=0", [], None),
    ],
)
def test_history_by_time(server, timed, query, steps, following):
    page = server.http.get(f"{timed}?{query}").json()
    assert ([it["step"] for it in page["estimates"]], page["next"], "gap" in page) == (list(steps), following, False)
    lines = server.http.get(f"{timed}?{query}&format=csv").text.splitlines()
    assert [int(line.partition(",")[0]) for line in lines[1:]] == list(steps)


@pytest.mark.parametrize("query", ["from=yesterday", "to=nan", "from=2&to=1", "last=0", "form=1"])
def test_a_bad_time_names_its_parameter(server, timed, query):
    assert problem(server.http.get(f"{timed}?{query}"), 422)["errors"][0]["field"] == query.partition("=")[0]
