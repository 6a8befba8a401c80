"""Replicas, producers that race through them, and the check that there is one history."""

import contextlib
import itertools
import json
import random
import secrets
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
from websockets.exceptions import WebSocketException

from filters import create_filter
from tests.servers import Server
from tests.waiting import until

CONFIG = {"model": {"type": "velocity"}, "sensor": {"std": 0.5}, "disturbance": {"std": 0.1}}
MESSAGE_LIMIT = 4096
_SEEDS = itertools.count()


@contextlib.contextmanager
def replicas_on(nodes, folder, *args, name=None, history=1_000_000, ready=True):
    """Two replicas, started at the same moment."""
    args = ["--store", nodes.url, "--store-name", name or f"test-{secrets.token_hex(4)}", "--history", history, *args]
    both = [Server(folder, args=args) for _ in range(2)]
    try:
        with ThreadPoolExecutor() as pool:
            list(pool.map(Server.start, both))
        if ready:
            until(lambda: all(map(is_ready, both)))
        yield both
    finally:
        for replica in both:
            replica.kill()
        print(*(replica.log for replica in both))


def is_ready(replica):
    return replica.http.get("/readyz").status_code == 200


def answered(replica, method, path, **options):
    """Asks again during an election, as a client would."""
    return until(lambda: (it := replica.http.request(method, path, **options)).status_code != 503 and it).json()


def send(replica, session, frame, **query):
    return replica.http.post(f"/v1/sessions/{session}/samples", json=frame, params=query).json()


def ask(socket, frame):
    socket.send(json.dumps(frame))
    return json.loads(socket.recv(60))


def history(replica, session):
    found, after = [], 0
    while after is not None:
        page = answered(replica, "GET", f"/v1/sessions/{session}/estimates?after={after}&limit=10000")
        found, after = found + page["estimates"], page["next"]
    return found


def assert_one_run(estimates):
    """They are what a single filter gives for these samples, to the last bit."""
    assert [estimate["step"] for estimate in estimates] == list(range(1, len(estimates) + 1))
    single = create_filter(CONFIG).update_many([estimate["y"] for estimate in estimates])
    for key in ("estimate", "lower", "upper"):
        expected = getattr(single, key)
        served = np.array([estimate[key] for estimate in estimates], dtype=float)
        np.testing.assert_array_equal(served, np.where(np.isfinite(expected), expected, np.nan))


class Producer(threading.Thread):
    """Sends samples whose values are all different, and after trouble goes on through the next of its replicas.

    One with a name resends whatever got no estimate. One without cannot, and only notes what it was told.
    """

    def __init__(self, session, replicas, name=None, pause=0.0, patience=60):
        super().__init__(daemon=True)
        self._path = session, f"stream?producer={name}" if name else "stream"
        self._replicas, self._resends, self._pause, self._patience = list(replicas), bool(name), pause, patience
        self._random, self._open, self._ending = random.Random(next(_SEEDS)), [], threading.Event()
        self._seq = 0
        self.answered, self.refused, self.unanswered = {}, set(), set()  # by y
        self.start()

    def finish(self):
        self._ending.set()
        self.join(90)
        assert not self.is_alive() and not self._open

    def run(self):
        while self._open or not self._ending.is_set():
            trouble = contextlib.suppress(OSError, WebSocketException, httpx.HTTPError)
            with trouble, self._replicas[0].socket(*self._path, open_timeout=self._patience, close_timeout=0) as socket:
                while self._open or not self._ending.wait(self._pause):
                    self._exchange(socket)
            self._replicas.append(self._replicas.pop(0))
            self._ending.wait(0.05)

    def _exchange(self, socket):
        frame = self._open or [self._sample() for _ in range(self._random.choice([1, 1, 5]))]
        self._open = frame if self._resends else []
        self.unanswered.update(sample["y"] for sample in frame)
        socket.send(json.dumps(frame))
        for sample, reply in zip(frame, json.loads(socket.recv(self._patience)), strict=True):
            self.unanswered.remove(sample["y"])
            if reply["type"] == "estimate":
                reply.pop("duplicate", None)
                self.answered[sample["y"]] = reply
            else:
                assert reply["code"] == "unavailable", reply
                if not self._resends:
                    self.refused.add(sample["y"])
        self._open = [sample for sample in self._open if sample["y"] not in self.answered]

    def _sample(self):
        self._seq += 1
        return {"y": self._random.gauss(0, 0.5), "seq": self._seq}


def assert_one_history(replicas, session, producers):
    estimates = history(replicas[0], session)
    assert all(history(replica, session) == estimates for replica in replicas[1:])
    assert_one_run(estimates)
    stored = {estimate["y"][0]: estimate for estimate in estimates}
    assert len(stored) == len(estimates), "a sample was applied twice"
    for producer in producers:
        assert all(stored.pop(y) == reply | {"y": [y]} for y, reply in producer.answered.items())
        steps = [reply["step"] for reply in sorted(producer.answered.values(), key=lambda reply: reply["seq"])]
        assert steps == sorted(steps)
    assert stored.keys() <= {y for producer in producers for y in producer.unanswered}, "a refused sample was stored"
    return estimates


def all_advance(producers, samples=20):
    goals = [len(producer.answered) + samples for producer in producers]
    until(lambda: all(len(producer.answered) >= goal for producer, goal in zip(producers, goals, strict=True)))
