"""How the service's cost grows with ten times the sessions, and with ten times the length of a stream."""

import itertools

import numpy as np

from benchmarks.service.speed import cpu_per_frame
from benchmarks.service.tools import (
    BANK,
    Wire,
    allow_many_sockets,
    cpu_per_sample,
    echo_server,
    frame,
    fresh_server,
    megabytes,
    sample,
)


def sessions():
    allow_many_sockets()
    with fresh_server() as ours, echo_server() as echo:
        sides, seqs = [(ours, [Wire(ours, ours.create(BANK))]), (echo, [Wire(echo, "echo")])], itertools.count()
        before = np.array([megabytes(ours), megabytes(echo)])
        for server, wires in sides:
            wires += [Wire(server, server.create(BANK) if server is ours else "echo") for _ in range(999)]
        rounds = [
            [[cpu_per_sample(server, wires[:count], seqs, 2000) for server, wires in sides] for count in (100, 1000)]
            for _ in range(7)
        ]
        rows = dict(zip(("CPU µs a sample, 100 sessions", "and 1,000"), np.median(rounds, axis=0), strict=True))
        rows["memory with one session, MB"] = before
        rows["and for each more with its socket, kB"] = (np.array([megabytes(ours), megabytes(echo)]) - before) / 0.999
    print(f"{'growth':48}{'ours':>9}{'echo':>9}{'ratio':>7}")
    for name, (mine, peer) in rows.items():
        print(f"{name:48}{mine:9.1f}{peer:9.1f}{mine / peer:7.2f}")


def length():
    lists = [frame([{"y": sample(0)["y"]} for _ in range(500)])] * 20
    with fresh_server() as server:
        short, long = wires = [Wire(server, server.create(BANK)) for _ in range(2)]
        cpu_per_frame(server, short, lists * 5, 2)
        cpu_per_frame(server, long, lists * 95, 2)
        rounds = [[cpu_per_frame(server, wire, lists, 2) for wire in wires] for _ in range(10)]
    early, late = np.median(rounds, axis=0) / 500 * 1e6
    print(f"CPU µs a sample in frames of 500: {early:.2f} around step 100,000, and {late:.2f} around step 1,000,000")


def main():
    sessions()
    length()


if __name__ == "__main__":
    main()
