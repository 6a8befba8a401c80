"""Small steps of a conversation with a real server."""

import json

import pytest
from websockets.exceptions import ConnectionClosed

KALMAN = {"sensor": {"std": 1}, "disturbance": {"std": 1}, "filter": {"type": "kalman"}}


def strict(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


def hear(socket):
    return strict(socket.recv(timeout=60))


def ask(socket, frame):
    socket.send(frame if isinstance(frame, str | bytes) else json.dumps(frame))
    return hear(socket)


def closing(socket):
    """The close frame that comes next."""
    with pytest.raises(ConnectionClosed) as caught:
        socket.recv(timeout=60)
    return caught.value.rcvd


def problem(response, status):
    assert response.status_code == response.json()["status"] == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()
