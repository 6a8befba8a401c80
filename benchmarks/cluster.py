"""The NATS store beside SQLite: latency, throughput, cost per sample, the stall on failover, and many sessions.

Three nodes, the replica and the client share this machine. Name some of speed, failover, disk and many for only those.
"""

import asyncio
import contextlib
import itertools
import secrets
import sys
import tempfile
import time

import numpy as np

from app.settings import Settings
from app.stores import open_store
from app.stores.base import Origin, Record
from benchmarks.service.tools import BANK, Wire, cpu_seconds, frame, fresh_server, megabytes, sample
from tests.nats_nodes import Nodes

ROUNDS = 5
SENSORS = 200
SYNCED = "sync_interval: always"


@contextlib.contextmanager
def cluster(jetstream=SYNCED):
    with tempfile.TemporaryDirectory() as folder, Nodes(folder, jetstream=jetstream) as nodes:
        yield nodes


class Side:
    """One server on one store."""

    def __init__(self, server, nodes=()):
        self.server, self.nodes = server, nodes
        self.wire, self.seqs = Wire(server, server.create(BANK)), itertools.count()
        self.sensors = [Wire(server, server.create(BANK)) for _ in range(SENSORS)]

    def one_round(self):
        trips = [self.wire.round_trip(one) for one in [frame(sample(next(self.seqs))) for _ in range(300)]]
        return [
            np.median(trips) * 1e3,
            np.percentile(trips, 99) * 1e3,
            *self._load([self.wire], size=500, frames=100),
            *self._load(self.sensors, size=10, frames=10),
            *self._load(self.sensors, size=1, frames=10),
        ]

    def _load(self, wires, size, frames):
        """Samples a second, and µs of CPU for each in the server and in all nodes."""
        prepared = [frame([sample(next(self.seqs)) for _ in range(size)]) for _ in range(frames)]
        ahead = len(wires) == 1  # a lone producer keeps a second frame in flight
        before = self._clocks()
        for turn in range(frames + ahead):
            for wire in wires if turn < frames else ():
                wire.send(prepared[turn])
            for wire in wires if turn >= ahead else ():
                wire.receive()
        wall, server, nodes = (self._clocks() - before) / (len(wires) * size * frames)
        return 1 / wall, server * 1e6, nodes * 1e6

    def _clocks(self):
        return np.array([time.perf_counter(), cpu_seconds(self.server), sum(map(cpu_seconds, self.nodes))])


def speed():
    with contextlib.ExitStack() as stack:
        sides = {"SQLite": Side(stack.enter_context(fresh_server()))}
        for name, jetstream in [("NATS", ""), ("NATS synced", SYNCED)]:
            nodes = stack.enter_context(cluster(jetstream))
            sides[name] = Side(stack.enter_context(fresh_server(args=["--store", nodes.url])), nodes.all)
        rounds = np.array([[side.one_round() for side in sides.values()] for _ in range(ROUNDS)])
    rows = ["round trip, median, ms", "round trip, 99th percentile, ms"]
    for load in ("1 sensor, frames of 500", f"{SENSORS} sensors, frames of 10", f"{SENSORS} sensors, frames of 1"):
        rows += [f"{load}: samples/s", "  µs of CPU a sample, server", "  µs of CPU a sample, three nodes"]
    print(f"{'store':44}" + "".join(f"{name:>13}" for name in sides))
    for name, figures in zip(rows, np.median(rounds, axis=0).T, strict=True):
        print(f"{name:44}" + "".join(f"{figure:13,.{0 if figure >= 100 else 2}f}" for figure in figures))
    ratios = np.median(rounds[:, :, 2] / rounds[:, :1, 2], axis=0)
    print(f"{'frames of 500 against SQLite (target 0.33)':44}" + "".join(f"{ratio:13.2f}" for ratio in ratios))


def failover():
    with cluster() as nodes, fresh_server(args=["--store", nodes.url]) as server:
        wire, seqs = Wire(server, server.create(BANK)), itertools.count()

        def longest_wait(harm):
            leader = nodes.leader()
            harm(leader)
            waits = [time.sleep(0.01) or wire.round_trip(frame(sample(next(seqs)))) for _ in range(200)]
            leader.kill()
            nodes.start()
            return max(waits)

        for name, harm, times in [
            ("killed", lambda node: node.kill(), 5),
            ("frozen", lambda node: node.freeze(), 3),
            ("stopped with SIGTERM", lambda node: node.process.terminate(), 3),
        ]:
            stalls = sorted(longest_wait(harm) for _ in range(times))
            print(f"stall when the leader is {name}, s: {', '.join(f'{stall:.1f}' for stall in stalls)}", flush=True)


def disk():
    with cluster("") as nodes, fresh_server(args=["--store", nodes.url]) as server:
        for size in (1, 10, 500):
            wire, before = Wire(server, server.create(BANK)), _stored_bytes(nodes)
            for start in range(0, 2000, size):
                wire.round_trip(frame([sample(start + k) for k in range(size)]))
            print(f"bytes on each node for a sample in frames of {size}: {(_stored_bytes(nodes) - before) / 2000:.0f}")


def _stored_bytes(nodes):
    return nodes.leader().streams()["corridor-logs"]["state"]["bytes"]


def many(sessions=20_000):
    with cluster("") as nodes:
        asyncio.run(_many(nodes, sessions))


async def _many(nodes, sessions):
    async def add(first):
        for number in range(first, sessions, 50):
            origin, record = Origin(f"sensor-{number}", secrets.token_hex(12), bytes(400)), Record(1, 1, bytes(300))
            await store.create(origin, [record], record)

    async def milliseconds(call):
        start = time.perf_counter()
        await call
        return f"{(time.perf_counter() - start) * 1e3:.1f} ms"

    store = await open_store(Settings(store=nodes.url))
    try:
        empty = max(map(megabytes, nodes.all))
        await asyncio.gather(*map(add, range(50)))
        origin, record = await store.find("sensor-0"), Record(2, 2, bytes(300))
        await store.append(origin, record)
        print(
            f"{sessions:,} stored sessions: count {await milliseconds(store.count())}, "
            f"a page of ids {await milliseconds(store.ids('', 100))} after a change "
            f"and {await milliseconds(store.ids('', 100))} otherwise, "
            f"snapshot and trim {await milliseconds(store.save_snapshot(origin, record, 1))}; "
            f"a node grew from {empty:.0f} to {max(map(megabytes, nodes.all)):.0f} MB"
        )
    finally:
        await store.close()


def main(parts=()):
    for part in (speed, failover, disk, many):
        if not parts or part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
