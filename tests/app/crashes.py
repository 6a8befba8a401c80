"""Kills and retunes a real server at random moments under several producers. The benchmark runs this for longer."""

import asyncio
import contextlib
import itertools
import json
import random

import httpx
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from app.sessions.retune import MOST_SAMPLES
from filters import create_filter
from tests.filters.catalogue import CONFIGS

SESSIONS = [
    "kalman-velocity",
    "fault-tolerant-learned",
    "guaranteed-center-velocity",
    "adaptive-window-auto-window-constant",
]


class Producer:
    """Sends pipelined frames of varying size, and after a crash resends from a little before its first open one."""

    def __init__(self, session, name, seed):
        self.session, self.name, self.random = session, name, random.Random(seed)
        self.channels = CONFIGS[session]["model"].get("channels", 1)
        self.samples, self.replies, self.refusals = [], [], 0

    async def run(self, ws_url, finish=False):
        with contextlib.suppress(OSError, WebSocketException):
            async with connect(
                f"{ws_url}/v1/sessions/{self.session}/stream?producer={self.name}", proxy=None
            ) as socket:
                at = max(len(self.replies) - 3, 0)
                while not finish or at < len(self.samples):
                    frames = self.random.randint(1, 4)
                    for _ in range(frames):
                        frame = self._samples(at, self.random.choice([1, 1, 1, 20]))
                        at += len(frame)
                        await socket.send(json.dumps(frame))
                    taken = True
                    for _ in range(frames):
                        replies = json.loads(await socket.recv())
                        taken = taken and self._take(replies)
                    at = at if taken else len(self.replies)
                    await asyncio.sleep(0.002)

    def _samples(self, at, count):
        while len(self.samples) < at + count:
            y = [self.random.uniform(-0.4, 0.4) for _ in range(self.channels)]
            self.samples.append({"y": y, "seq": len(self.samples)})
        return self.samples[at : at + count]

    def _take(self, replies):
        """False if the store has refused one, which is then sent again."""
        for reply in replies:
            if reply.get("code") == "unavailable":
                self.refusals += 1
                return False
            assert reply["type"] == "estimate", reply
            if reply.pop("duplicate", False) and reply["seq"] < len(self.replies):
                assert reply == self.replies[reply["seq"]]
            else:
                assert reply["seq"] == len(self.replies), "an answered sample was lost"
                self.replies.append(reply)
        return True


class Tuner:
    """Patches a session now and then, and notes after which step each configuration holds."""

    def __init__(self, session, seed):
        self.path, self.random = f"/v1/sessions/{session}", random.Random(seed)
        self.configs = [(0, CONFIGS[session])]
        self._answered = self._in_doubt = None

    async def run(self, url):
        with contextlib.suppress(httpx.TransportError):
            async with httpx.AsyncClient(base_url=url, timeout=180, trust_env=False, verify=False) as http:
                while True:
                    await asyncio.sleep(self.random.uniform(0, 0.3))
                    self._in_doubt = self.random.uniform(0.1, 0.3)
                    response = await http.patch(self.path, json={"sensor": {"std": self._in_doubt, "bound": 1}})
                    if response.status_code != 503:
                        assert response.status_code == 200, response.text
                        self._answered = self._in_doubt
                        self.note(response.json())

    def note(self, document):
        if document["retuned"] is not None and document["given"] != self.configs[-1][1]:
            self.configs.append((document["retuned"], document["given"]))
        if self._answered is not None:
            assert document["given"]["sensor"]["std"] in (self._answered, self._in_doubt), "a patch was lost"
            self._answered = document["given"]["sensor"]["std"]


async def survive(server, kills, seed=0, faults=(contextlib.nullcontext,)):
    """Fails unless each sample is in the history once, as in an unbroken run. Counts the samples, and the refusals.

    The faults, which are context managers, take turns before the kills. Half of them last until after the restart.
    """
    chance = random.Random(seed)
    for session in SESSIONS:
        server.create(CONFIGS[session], id=session)
    producers = [Producer(session, name, chance.random()) for session in SESSIONS for name in "ab"]
    tuners = {session: Tuner(session, chance.random()) for session in SESSIONS}
    for fault in itertools.islice(itertools.cycle(faults), kills):
        answered = sum(len(producer.replies) for producer in producers)
        running = asyncio.gather(*(producer.run(server.ws_url) for producer in producers))
        tuning = asyncio.gather(*(tuner.run(server.url) for tuner in tuners.values()))
        while sum(len(producer.replies) for producer in producers) < answered + 30 and not running.done():
            await asyncio.sleep(0.01)
        while all(len(tuner.configs) == 1 for tuner in tuners.values()) and not tuning.done():
            await asyncio.sleep(0.01)
        with contextlib.ExitStack() as troubled:
            troubled.enter_context(fault())
            await asyncio.sleep(chance.uniform(0, 0.3) + 0.7 * (fault is not contextlib.nullcontext))
            if chance.random() < 0.5:
                troubled.close()
                await asyncio.sleep(chance.uniform(0, 0.3))
            server.kill()
            await asyncio.gather(running, tuning)
            server.start()
        for tuner in tuners.values():
            tuner.note(server.http.get(tuner.path).json())
    await asyncio.gather(*(producer.run(server.ws_url, finish=True) for producer in producers))
    for session in SESSIONS:
        _check(server, session, [producer for producer in producers if producer.session == session], tuners[session])
    return sum(len(it.samples) for it in producers), sum(it.refusals for it in producers)


def _check(server, session, producers, tuner):
    pairs = [pair for producer in producers for pair in zip(producer.replies, producer.samples, strict=True)]
    replies, samples = zip(*sorted(pairs, key=lambda pair: pair[0]["step"]), strict=True)
    assert [reply["step"] for reply in replies] == list(
        range(1, server.http.get(f"/v1/sessions/{session}").json()["step"] + 1)
    )
    ends = [step for step, _ in tuner.configs[1:]] + [len(samples)]
    for (retuned, config), end in zip(tuner.configs, ends, strict=True):
        first = max(retuned - MOST_SAMPLES, 0)
        ys = [sample["y"] for sample in samples[first:end]]
        unbroken = create_filter(config).update_many(ys)
        for key in ("estimate", "lower", "upper"):
            rows = getattr(unbroken, key)[retuned - first :].tolist()
            expected = [[value if abs(value) < float("inf") else None for value in row] for row in rows]
            assert [reply[key] for reply in replies[retuned:end]] == expected
