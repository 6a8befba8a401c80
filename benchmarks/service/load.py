"""Many sessions, a long stream, a full store, and a light session beside rough neighbours.

Name some of sockets, stored and neighbours to run only those.
"""

import itertools
import multiprocessing
import sys
import time

import numpy as np

from benchmarks.service.tools import BANK, Wire, allow_many_sockets, frame, fresh_server, megabytes, paced, sample


def sockets():
    """1,000 sessions, each on its own socket at 10 samples a second; then five million samples more."""
    allow_many_sockets()
    with fresh_server() as server:
        wires, seqs = [Wire(server, server.create(BANK)) for _ in range(1000)], itertools.count()
        paced(server, wires, seqs, rate=10, seconds=30)
        levels = []
        for _ in range(10):
            prepared = frame([sample(next(seqs)) for _ in range(500)])
            for wire in wires:
                wire.round_trip(prepared)
            levels.append(round(megabytes(server)))
        print(f"memory after each half million of five million samples, MB: {levels}")
        server.kill()
        listed = server.start().http.get("/v1/sessions?limit=1000").json()["sessions"]
        print(f"after kill -9: {next(seqs) * len(wires):,} answered, {sum(it['step'] for it in listed):,} stored")


def stored():
    with fresh_server() as server:
        for k in range(10_000):
            server.http.post(f"/v1/sessions/{server.create(BANK, id=f's{k}')}/samples", json=[sample(0), sample(1)])
        server.kill()
        start = time.perf_counter()
        server.start().http.get("/readyz").raise_for_status()
        ready = time.perf_counter() - start
        assert server.http.post("/v1/sessions/s5000/samples", json=sample(2)).json()["step"] == 3
        print(f"10,000 sessions: ready after {ready:.2f} s, first estimate after {time.perf_counter() - start:.2f} s")


def neighbours():
    rng = np.random.default_rng(0)
    model = {
        "type": "linear",
        "A": (0.98 * np.linalg.qr(rng.normal(size=(12, 12)))[0]).tolist(),
        "C": np.eye(4, 12).tolist(),
    }
    heavy = {"model": model, "sensor": {"bound": 0.5}, "disturbance": {"bound": 0.01}, "filter": {"type": "guaranteed"}}
    heavy_frames = [[{"y": y} for y in rng.uniform(-0.5, 0.5, (100, 4)).tolist()] for _ in range(20)]
    for name, flood in [("single-sample frames", [{"y": 1.5}] * 500), ("frames of 10,000", [[{"y": 1.5}] * 10_000])]:
        with fresh_server() as server:
            light = Wire(server, server.create(BANK))
            jobs = [(server.create(BANK), [flood]), (server.create(heavy), [[it] for it in heavy_frames])]
            others = [
                multiprocessing.get_context("fork").Process(target=_flood, args=(server, *job), daemon=True)
                for job in jobs
            ]
            for other in others:
                other.start()
            trips = [time.sleep(0.01) or light.round_trip(frame(sample(k))) * 1e3 for k in range(1000)]
            done = [server.http.get(f"/v1/sessions/{session}").json()["step"] for session, _ in jobs]
            for other in others:
                other.kill()
        print(
            f"a light session beside a flood of {name} ({done[0]:,} samples) and 12 guaranteed states ({done[1]:,}): "
            f"median {np.median(trips):.1f} ms, p99 {np.percentile(trips, 99):.1f} ms"
        )


def _flood(server, session, bursts):
    """Keeps a burst in flight while it reads the replies to the one before, for a minute at most."""
    wire, deadline = Wire(server, session), time.monotonic() + 60
    prepared = [b"".join(map(frame, burst)) for burst in bursts]
    wire.send(prepared[0])
    for burst in itertools.cycle(prepared):
        wire.send(burst)
        for _ in bursts[0]:
            wire.receive()
        if time.monotonic() > deadline:
            return


if __name__ == "__main__":
    for part in (sockets, stored, neighbours):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
