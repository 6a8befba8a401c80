"""How long light sessions wait beside heavy work, from their first sample on, and the memory of heavy ones."""

import contextlib
import itertools
import json
import threading
import time

import httpx
import numpy as np

from benchmarks.service.tools import BANK, Wire, frame, fresh_server, megabytes, sample

SECONDS = 8
LIGHT_SAMPLES = 25  # of each light session, so that first samples are over 1 % of all


def heavy(most, window, states=32):
    rng = np.random.default_rng(0)
    A, C = 0.98 * np.linalg.qr(rng.normal(size=(states, states)))[0], rng.normal(size=(8, states))
    return {
        "model": {"type": "linear", "A": A.tolist(), "C": C.tolist()},
        "sensor": {"bound": 1},
        "disturbance": {"bound": 0.1},
        "filter": {"type": "guaranteed", "outliers": {"max": most, "window": window}},
    }


def readings(count):
    return [{"y": y} for y in np.random.default_rng(1).uniform(-0.5, 0.5, (count, 8)).tolist()]


def flood(server):
    session = server.create(heavy(2, 20))
    return lambda http: http.post(f"/v1/sessions/{session}/samples", json=readings(100))


def forecast(server):
    session = server.create(heavy(2, 20))
    server.http.post(f"/v1/sessions/{session}/samples", json=readings(8))
    return lambda http: http.get(f"/v1/sessions/{session}/forecast?horizon=10000")


def large_configuration(server):
    body = json.dumps({"model": {"type": "linear", "A": [[0] * 500] * 650, "C": 1}})
    return lambda http: http.post("/v1/sessions", content=body)


def repeat(server, request):
    with (
        contextlib.suppress(httpx.TransportError),
        httpx.Client(base_url=server.url, timeout=None, trust_env=False) as http,
    ):
        while True:
            request(http)


def light_waits(loads):
    with fresh_server() as server:
        sessions = [server.create(BANK) for _ in range(SECONDS * 200 // LIGHT_SAMPLES)]
        for request in [load(server) for load in loads]:
            threading.Thread(target=repeat, args=(server, request), daemon=True).start()
        time.sleep(2)
        waits, seqs = [], itertools.count()
        for session in sessions:
            wire = Wire(server, session)
            for _ in range(LIGHT_SAMPLES):
                waits.append(wire.round_trip(frame(sample(next(seqs)))))
                time.sleep(0.005)
            wire.socket.close()
        server.kill()
    return 1e3 * np.array(waits)


def memory(budget, count=24):
    with fresh_server(args=["--session-memory", budget]) as server:
        sessions = [server.create(heavy(32, 10_000)) for _ in range(count)]
        before, peak = megabytes(server), 0
        for session in sessions * 2:
            server.http.post(f"/v1/sessions/{session}/samples", json=readings(4)).raise_for_status()
            peak = max(peak, megabytes(server))
    print(f"{count} sessions of 32 states and 32 outliers, under a budget of {budget} MB: {peak - before:.0f} MB more")


def main():
    for name, loads in {
        "alone": [],
        "2 sessions of 32 states with outliers": [flood] * 2,
        "24 such sessions": [flood] * 24,
        "4 forecasts of 10,000 steps on them": [forecast] * 4,
        "refusals of a 1 MB configuration": [large_configuration],
    }.items():
        waits = light_waits(loads)
        median, p99, first = np.median(waits), np.percentile(waits, 99), waits[::LIGHT_SAMPLES].max()
        print(f"{name}: median {median:.1f} ms, p99 {p99:.1f} ms, slowest first sample {first:.1f} ms", flush=True)
    for budget in (512, 100_000):
        memory(budget)


if __name__ == "__main__":
    main()
