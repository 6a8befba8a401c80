"""`smooth=true`, against the library's smoother on the samples that it should use."""

import csv

import numpy as np
import pytest

from corridor_client import Client
from filters import create_filter, smooth
from tests.app.web.talk import KALMAN, problem
from tests.filters.gaussian.extended.robots import with_bearings
from tests.filters.test_late import CART, deliveries
from tests.servers import Server

YS = np.random.default_rng(0).normal(size=1200).cumsum()


def send(server, session, samples, size=100):
    samples = [it if isinstance(it, dict) else {"y": it} for it in samples]
    for start in range(0, len(samples), size):
        server.http.post(f"/v1/sessions/{session}/samples", json=samples[start : start + size]).raise_for_status()


def smoothed(server, session, **query):
    response = server.http.get(
        f"/v1/sessions/{session}/estimates", params={"smooth": True, "limit": 10_000} | query, timeout=300
    )
    return response.raise_for_status().json()["estimates"]


def assert_same(found, *expected):
    for key in ("estimate", "upper"):
        np.testing.assert_allclose(
            [it[key] for it in found], np.vstack([getattr(it, key) for it in expected]), atol=1e-9
        )


def test_any_excerpt_uses_all_samples_of_its_run(server):
    config = KALMAN | {"prior": {"mean": 0, "std": 1}}
    session = server.create(config)
    assert smoothed(server, session) == []
    send(server, session, YS[:500])  # a page of the store ends just here
    server.http.post(f"/v1/sessions/{session}/reset")
    send(server, session, YS[500:])
    first, second = smooth(config, YS[:500]), smooth(config, YS[500:])
    assert_same(everything := smoothed(server, session), first, second)
    assert [(it["step"], it["y"]) for it in everything] == [(k + 1, [y]) for k, y in enumerate(YS)]
    assert_same(smoothed(server, session, after=490, limit=20), first[490:], second[:10])
    assert_same(smoothed(server, session, **{"from": 600, "to": 650, "last": 5}), second[646:651])
    with Client(server.url) as client:
        assert [it.estimate for it in client.session(session).history(smooth=True)] == [
            it["estimate"] for it in everything
        ]
    send(server, session, [0.0])
    assert_same(smoothed(server, session, last=9), smooth(config, [*YS[500:], 0])[-9:])


def test_a_patch_applies_to_all_kept_samples(server):
    session = server.create(
        KALMAN
        | {"filter": {"type": "guaranteed"}, "sensor": {"std": 1, "bound": 9}, "disturbance": {"std": 1, "bound": 9}}
    )
    send(server, session, YS[:30])
    config = server.http.patch(
        f"/v1/sessions/{session}", json={"model": {"type": "velocity"}, "filter": {"type": "kalman"}}
    ).json()["config"]
    send(server, session, YS[30:60])
    assert_same(smoothed(server, session), expected := smooth(config, YS[:60]))
    rows = csv.DictReader(server.http.get(f"/v1/sessions/{session}/estimates?smooth=true&format=csv").text.splitlines())
    assert [float(row["rate_estimate"]) for row in rows] == pytest.approx(expected.estimate[:, 1])


def test_a_sample_that_no_longer_fits_is_a_step_without_a_measurement(server):
    base = {key: KALMAN[key] for key in ("disturbance", "filter")}
    old, new = ({"sensors": {name: {"measures": "value", "std": 1}}} for name in ("old", "new"))
    session = server.create(base | old)
    send(server, session, [{"y": 50, "sensor": "old"}] * 3)
    server.http.patch(f"/v1/sessions/{session}", json={"sensors": {"old": None} | new["sensors"]})
    send(server, session, YS[:5])
    assert_same(found := smoothed(server, session), smooth(base | new, [None] * 3 + list(YS[:5])))
    assert (found[0]["status"], found[0]["sensor"], found[0]["y"]) == ("predicted", "old", [50])


def test_no_guarantee_rests_on_the_input_of_a_sample_that_no_longer_fits(server):
    model = {"type": "linear", "A": [[1]], "B": [[1]], "C": [[1]]}
    bounds = {"sensor": {"bound": 0.5}, "disturbance": {"bound": 0.01}, "prior": {"lower": -1, "upper": 1}}
    session = server.create(bounds | {"model": model, "filter": {"type": "guaranteed"}})
    truth = 0.3 * np.arange(12)
    send(server, session, [{"y": x, "u": 0.3} for x in truth[:6]])
    server.http.patch(f"/v1/sessions/{session}", json={"model": {"B": [[1, 1]]}}).raise_for_status()
    send(server, session, [{"y": x, "u": [0.1, 0.2]} for x in truth[6:]])
    found = smoothed(server, session)
    assert [it["upper"] for it in found[1:5]] == [[None]] * 4
    assert all(found[k]["lower"][0] <= truth[k] <= found[k]["upper"][0] for k in (0, *range(5, 12)))


def test_late_samples_and_a_jump_of_the_clock(server):
    config, samples = CART | {"max_delay": 1, "on_clock_jump": "reset"}, list(deliveries(has_input=True)) * 2
    send(server, session := server.create(config), samples, size=7)
    ys, t, u = ([it.get(key, np.nan) for it in samples] for key in ("y", "t", "u"))
    assert_same(found := smoothed(server, session), expected := smooth(config, ys, t, u=u))
    assert [it["status"] for it in found] == expected.status.tolist() and "reset" in expected.status
    np.testing.assert_array_equal([it.get("late", np.nan) for it in found], expected.late)


def test_a_trimmed_history_does_not_start_from_the_prior(tmp_path):
    drive, config = with_bearings(), KALMAN | {"prior": {"mean": 1000, "std": 0.1}}
    robot = {key: np.asarray(value).tolist() for key, value in {"y": drive.ys, "t": drive.t, **drive.extras}.items()}
    with Server(tmp_path, args=["--history", "100"]) as server:
        send(server, session := server.create(config), YS)
        found = smoothed(server, session)
        assert found[0]["step"] > 1
        assert_same(found, smooth(KALMAN, YS[found[0]["step"] - 1 :]))
        session = server.create(create_filter(drive.config).config)
        send(server, session, [dict(zip(robot, values, strict=True)) for values in zip(*robot.values(), strict=True)])
        found = np.array([it["estimate"][:2] for it in smoothed(server, session)])
        assert len(found) < 600 and np.abs(found - drive.truth[-len(found) :]).max() < 0.2


@pytest.mark.parametrize("form", ["json", "csv"])
def test_a_filter_without_a_smoother_is_refused(server, form):
    session = server.create({"model": {"type": "constant"}, "filter": {"type": "adaptive-window"}})
    assert (
        "has no smoother"
        in problem(server.http.get(f"/v1/sessions/{session}/estimates?smooth=true&format={form}"), 422)["detail"]
    )
