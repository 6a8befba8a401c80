"""The service under `fault-tolerant`, with SQLite on, beside a bare echo. Their rounds alternate in one run."""

import asyncio
import itertools
import json
import time

import numpy as np
from websockets.asyncio.client import connect

from benchmarks.service.tools import BANK, Wire, cpu_seconds, echo_server, frame, fresh_server, sample

ROUNDS = 9
IN_FLIGHT = 100


def one_round(server, session, wire, seqs, batches):
    usual = asyncio.run(trips_of_a_usual_client(server, session, seqs))
    trips = [wire.round_trip(prepared) for prepared in [frame(sample(next(seqs))) for _ in range(2000)]]
    singles = [frame(sample(next(seqs))) for _ in range(10_000)]
    figures = [
        np.median(usual),
        np.median(trips),
        np.percentile(trips, 99),
        cpu_per_frame(server, wire, singles, IN_FLIGHT),
    ]
    if not batches:
        return [*figures, figures[-1]]
    lists = [frame([sample(next(seqs)) for _ in range(500)]) for _ in range(60)]
    return [*figures, cpu_per_frame(server, wire, lists, 2) / 500]


async def trips_of_a_usual_client(server, session, seqs):
    trips = []
    async with connect(f"{server.ws_url}/v1/sessions/{session}/stream?producer=usual", proxy=None) as socket:
        for _ in range(2000):
            start = time.perf_counter()
            await socket.send(json.dumps(sample(next(seqs))))
            assert "code" not in json.loads(await socket.recv())
            trips.append(time.perf_counter() - start)
    return trips


def cpu_per_frame(server, wire, frames, in_flight):
    start = cpu_seconds(server)
    for sent, prepared in enumerate(frames):
        if sent >= in_flight:
            wire.receive()
        wire.send(prepared)
    for _ in range(in_flight):
        wire.receive()
    return (cpu_seconds(server) - start) / len(frames)


def main():
    with fresh_server() as ours, echo_server() as echo:
        sides = [
            (ours, "bank", Wire(ours, ours.create(BANK, id="bank")), itertools.count(), True),
            (echo, "echo", Wire(echo, "echo"), itertools.count(), False),
        ]
        rounds = np.array([[one_round(*side) for side in sides] for _ in range(ROUNDS)]) * 1e6
    rows = [
        ("median round trip, websockets client", 2),
        ("median round trip, bare socket", 2),
        ("99th percentile, bare socket", None),
        ("server CPU per single-sample frame, pipelined", 2),
        ("server CPU per sample in frames of 500", 0.2),
    ]
    print(f"{'service':48}{'ours µs':>9}{'echo µs':>9}{'ratio':>7}")
    ratios = np.median(rounds[:, 0] / rounds[:, 1], axis=0)
    for (name, target), mine, peer, ratio in zip(rows, *np.median(rounds, axis=0), ratios, strict=True):
        verdict = "" if target is None else f"target {target}: {'met' if ratio <= target else 'MISSED'}"
        print(f"{name:48}{mine:9.1f}{peer:9.1f}{ratio:7.2f}   {verdict}")


if __name__ == "__main__":
    main()
