"""The description is valid AsyncAPI, and real frames fit it."""

import functools
import json

import jsonschema
import pytest
from asyncapi3 import AsyncAPI3
from websockets.exceptions import ConnectionClosed

from tests.servers import Server

TOKEN = {"CORRIDOR_TOKEN": "for-the-description"}
NOISE = {"model": {"type": "constant"}, "sensor": {"std": 0.2, "bound": 0.5}}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("data"), env=TOKEN, args=["--history", 5]) as running:
        yield running


@pytest.fixture(scope="module")
def document(guarded):
    return guarded.http.get("/asyncapi.json", headers={"Authorization": ""}).raise_for_status().json()


def resolved(document, node):
    while "$ref" in node:
        node = functools.reduce(dict.__getitem__, node["$ref"].split("/")[1:], document)
    return node


def kinds(document, operation, frame):
    """The names of the operation's messages that the frame fits. A key that is not described is a misfit."""
    closed = {name: it | {"additionalProperties": False} for name, it in document["components"]["schemas"].items()}
    messages = [resolved(document, reference) for reference in operation["messages"]]
    return [
        message["name"]
        for message in messages
        if jsonschema.Draft7Validator({"allOf": [message["payload"]], "components": {"schemas": closed}}).is_valid(
            frame
        )
    ]


def test_it_is_asyncapi_3(document, guarded):
    parsed = AsyncAPI3.model_validate(document)
    assert parsed.asyncapi == "3.0.0"
    assert document["servers"]["this"]["host"] == f"127.0.0.1:{guarded.port}"
    assert resolved(document, document["servers"]["this"]["security"][0])["scheme"] == "bearer"
    for schema in document["components"]["schemas"].values():
        jsonschema.Draft7Validator.check_schema(schema)


def test_each_example_fits_its_own_message_alone(document):
    everything = {"messages": list(document["components"]["messages"].values())}
    for name, message in document["components"]["messages"].items():
        assert kinds(document, everything, message["examples"][0]["payload"]) == [name]


def test_real_frames_of_every_filter_fit(document, guarded):
    filters = guarded.http.get("/openapi.json").json()["components"]["schemas"]["Config"]["properties"]["filter"]
    answering, sending = document["operations"]["answerSamples"], document["operations"]["sendEstimates"]
    exchanges = [
        ({"y": None}, "sample", "estimate"),
        (1.0, "number", "estimate"),
        ({"y": [1.1], "t": "1970-01-01T00:01:00Z", "seq": 1, "std": 0.1, "bound": 0.4}, "sample", "estimate"),
        ({"y": [1.1], "t": "1970-01-01T00:01:00Z", "seq": 1, "std": 0.1, "bound": 0.4}, "sample", "estimate"),
        ([{"y": 50}, {"y": [1, 2], "seq": 2}, {"y": 0.9}], "samples", "replies"),
        ({"y": 1, "t": -5}, "sample", "error"),
    ]
    for kind in filters["discriminator"]["mapping"]:
        session = guarded.create(NOISE, filter={"type": kind})
        with (
            guarded.socket(session, "watch?details=true") as watch,
            guarded.socket(session, "stream?producer=p&details=true") as stream,
        ):
            for frame, sent_as, answered_as in exchanges:
                stream.send(json.dumps(frame))
                assert kinds(document, answering, frame) == [sent_as]
                assert kinds(document, answering["reply"], json.loads(stream.recv())) == [answered_as], kind
            for _ in range(5):
                assert kinds(document, sending, json.loads(watch.recv())) == ["estimate"], kind


def test_what_the_description_rules_out_is_refused(document, guarded):
    with guarded.socket(guarded.create(NOISE)) as stream:
        for frame in ({}, {"y": "1"}, {"y": 1, "z": 2}, {"y": 1, "seq": 0.5}, {"y": 1, "seq": 2**63}, "1", [1], True):
            stream.send(json.dumps(frame))
            assert kinds(document, document["operations"]["answerSamples"], frame) == []
            assert '"type":"error"' in stream.recv()


def test_a_gap_and_a_close_code_are_as_described(document, guarded):
    session = guarded.create(NOISE)
    for _ in range(4):
        guarded.http.post(f"/v1/sessions/{session}/samples", json=[{"y": 1}] * 5)
    with guarded.socket(session, "watch?after=0") as watch:
        assert kinds(document, document["operations"]["sendEstimates"], json.loads(watch.recv())) == ["gap"]
    for channel in document["channels"].values():
        assert channel["address"].startswith("/v1/sessions/{id}/")
        with guarded.socket("absent", channel["address"].split("/")[-1]) as socket, pytest.raises(ConnectionClosed):
            socket.recv()
        assert f"- {socket.close_code}: no session" in document["info"]["description"]
