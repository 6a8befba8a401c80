import csv
import io

import numpy as np
import pytest

from filters.config import Config
from tests.app.web.talk import KALMAN, problem


def send(server, session, frame, **query):
    return server.http.post(f"/v1/sessions/{session}/samples", json=frame, params=query).json()


def test_a_session_from_creation_to_deletion(server):
    created = server.http.post("/v1/sessions", json={"id": "a.life", "model": {"type": "velocity", "names": ["x"]}})
    assert (created.status_code, created.headers["location"]) == (201, "/v1/sessions/a.life")
    assert created.json()["config"]["filter"]["type"] == "fault-tolerant" and created.json()["latest"] is None
    reply = send(server, "a.life", 3)
    shown = server.http.get("/v1/sessions/a.life").json()
    assert (shown["step"], shown["names"], shown["latest"]) == (1, ["x", "x_rate"], reply | {"y": [3]})
    assert 0 <= shown["age"] < 60
    assert "cov" in server.http.get("/v1/sessions/a.life?details=true").json()["latest"]["details"]
    assert server.http.delete("/v1/sessions/a.life").status_code == 204
    problem(server.http.get("/v1/sessions/a.life"), 404)
    assert send(server, server.create(id="a.life"), 1)["step"] == 1


def test_put_creates_finds_or_conflicts(server):
    created = server.http.put("/v1/sessions/put", json=KALMAN)
    assert created.status_code == 201
    for same in (KALMAN, KALMAN | {"dt": 1}, created.json()["config"]):
        assert server.http.put("/v1/sessions/put", json=same).status_code == 200
    assert "dt" in problem(server.http.put("/v1/sessions/put", json=KALMAN | {"dt": 2}), 409)["detail"]
    problem(server.http.post("/v1/sessions", json=KALMAN | {"id": "put"}), 409)
    problem(server.http.put("/v1/sessions/put", json={"id": "other"}), 422)


def test_the_list_is_paged_by_id(server):
    made = {server.create(KALMAN, id=f"zz-page-{k}") for k in range(5)}
    listed, after = [], "zz-page-"
    while after:
        page = server.http.get("/v1/sessions", params={"after": after, "limit": 2}).json()
        listed, after = listed + [session["id"] for session in page["sessions"]], page["next"]
    assert listed[:5] == sorted(made)


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ('{"sensor": {"sdt": 1}}', "sensor.sdt"),
        ('{"dt": 1e999}', "dt"),
        ('{"model": {"channels": 33}}', "model"),
        ("[]", ""),
    ],
)
def test_a_bad_configuration_names_its_field(server, body, field):
    assert problem(server.http.post("/v1/sessions", content=body), 422)["errors"][0]["field"] == field


def test_every_error_is_a_problem_document(server):
    session = server.create(KALMAN)
    problem(server.http.get("/nowhere"), 404)
    problem(server.http.post(f"/v1/sessions/{session}"), 405)
    problem(server.http.post("/v1/sessions", content="{"), 422)
    assert problem(server.http.post(f"/v1/sessions/{session}/samples", content="{"), 400)["code"] == "bad_json"
    assert problem(server.http.get(f"/v1/sessions/{session}/estimates?limit=0"), 422)["errors"][0]["field"] == "limit"


def test_history_in_pages_and_as_csv(server):
    session = server.create(KALMAN | {"model": {"channels": 2, "names": ["=a", "b"]}})
    ys = [[k, None if k % 3 else -k] for k in range(1200)]
    replies = send(server, session, [{"y": y} for y in ys])
    url = f"/v1/sessions/{session}/estimates"
    first = server.http.get(url).json()
    second = server.http.get(url, params={"after": first["next"]}).json()
    assert first["estimates"] + second["estimates"] == [reply | {"y": y} for reply, y in zip(replies, ys, strict=True)]
    assert second["next"] is None
    assert [it["step"] for it in server.http.get(url + "?after=498&limit=4").json()["estimates"]] == [
        499,
        500,
        501,
        502,
    ]
    rows = list(csv.DictReader(io.StringIO(server.http.get(url, headers={"Accept": "text/csv"}).text)))
    assert [float(row["'=a_estimate"]) for row in rows] == [reply["estimate"][0] for reply in replies]
    assert rows[1]["y2"] == ""


def test_a_forecast_follows_the_model_and_changes_nothing(server):
    session = server.create(KALMAN | {"model": {"type": "velocity"}})
    last = send(server, session, [{"y": 2 * t, "t": t} for t in range(9)])[-1]
    ahead = server.http.get(f"/v1/sessions/{session}/forecast?horizon=2.5").json()
    assert (ahead["t"], ahead["step"], ahead["bounds"]) == (10.5, 9, "confidence")
    np.testing.assert_allclose(ahead["estimate"], [21, 2])
    assert server.http.get(f"/v1/sessions/{session}").json()["latest"] == last | {"y": [16]}


def test_replay_after_a_reset_gives_the_same_estimates(server):
    session = server.create()
    samples = [{"y": float(np.sin(t)), "t": t, "seq": t} for t in range(50)]
    first = send(server, session, samples, producer="first")
    assert server.http.post(f"/v1/sessions/{session}/reset").json()["step"] == 50
    assert send(server, session, samples, producer="second") == [it | {"step": it["step"] + 50} for it in first]


def test_the_openapi_description_has_every_section_of_a_configuration(server):
    schemas = server.http.get("/openapi.json").json()["components"]["schemas"]
    for name, section in Config.model_json_schema()["$defs"].items():
        assert schemas[name]["properties"].keys() == section["properties"].keys(), name


def test_the_examples_of_the_openapi_description_run(server):
    paths = server.http.get("/openapi.json").json()["paths"]

    def examples(path):
        return [
            it["value"] for it in paths[path]["post"]["requestBody"]["content"]["application/json"]["examples"].values()
        ]

    for config in examples("/v1/sessions"):
        session = server.create(config, id=None)
        for frame in examples("/v1/sessions/{id}/samples"):
            answer = send(server, session, frame)
            assert {it["type"] for it in (answer if isinstance(answer, list) else [answer])} == {"estimate"}
