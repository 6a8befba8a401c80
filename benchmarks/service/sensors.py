"""Many slow sensors, each with a socket and a session `{}` of its own, with SQLite on, beside a bare echo.

Name some of turns, paced, most and channel to run only those.
"""

import contextlib
import itertools
import sys

import numpy as np

from benchmarks.service.tools import Wire, allow_many_sockets, cpu_per_sample, echo_server, fresh_server, paced

RATE = 10  # samples a second from each sensor
FEWEST, STEP = 600, 100  # sensors
HELD = 0.1  # seconds: a server holds its sensors while 99 in 100 replies come before the sensor's next sample


@contextlib.contextmanager
def sides(peer=echo_server):
    """Corridor and its peer, each with a list for its sockets."""
    allow_many_sockets()
    with fresh_server(args=["--max-connections", 20_000]) as ours, peer() as echo:
        yield [(ours, []), (echo, [])]


def connect(both, count, seqs, peer_is_echo=True):
    """Brings each side to this many sockets, and its filters past their first samples."""
    for (server, wires), is_ours in zip(both, (True, not peer_is_echo), strict=True):
        new = [Wire(server, server.create() if is_ours else "echo") for _ in range(count - len(wires))]
        if new:
            cpu_per_sample(server, new, seqs, 20 * len(new))
        wires += new


def report(name, ours, echo, ratio, target=None):
    verdict = "" if target is None else f"target {target}: {'met' if ratio <= target else 'MISSED'}"
    print(f"{name:56}{ours:9.2f}{echo:9.2f}{ratio:7.2f}   {verdict}", flush=True)


def turns(both, seqs):
    connect(both, 500, seqs)
    report("CPU µs a sample, 500 sockets that send in turn", *compare(both, seqs, 500), target=1.5)
    report("the same if each waits for the reply to the one before", *compare(both, seqs, 1))


def channel(seqs):
    with sides(lambda: fresh_server(command=(sys.executable, "-m", "benchmarks.service.plain"))) as both:
        connect(both, 500, seqs, peer_is_echo=False)
        report("CPU µs a sample, beside uvicorn's own protocol", *compare(both, seqs, 500), target=0.8)


def compare(both, seqs, at_once):
    """The CPU µs a sample of each side, and their ratio."""
    rounds = np.array(
        [[cpu_per_sample(server, wires[:500], seqs, 4000, at_once) for server, wires in both] for _ in range(11)]
    )
    return *np.median(rounds, axis=0), np.median(rounds[:, 0] / rounds[:, 1])


def at_their_pace(both, seqs):
    connect(both, 1000, seqs)
    for count in (1000, 500):
        rounds = []
        for _ in range(5):
            runs = [paced(server, wires[:count], seqs, RATE, seconds=3) for server, wires in both]
            rounds.append([[np.median(waits) * 1e3, np.percentile(waits, 99) * 1e3, cpu * 1e6] for waits, cpu in runs])
        figures = {"median wait in ms": 3 if count == 1000 else None, "99th percentile": None, "CPU µs a sample": None}
        for (name, target), mine, peer in zip(figures.items(), *np.median(rounds, axis=0), strict=True):
            report(f"{count:,} sockets at {RATE} Hz: {name}", mine, peer, mine / peer, target)


def most(both, seqs):
    held, holding = [0, 0], {0, 1}
    for count in itertools.count(FEWEST, STEP):
        connect(both, count, seqs)
        for side in sorted(holding):
            server, wires = both[side]
            tries = (paced(server, wires[:count], seqs, RATE, seconds=3)[0] for _ in range(2))
            if any(np.percentile(waits, 99) < HELD for waits in tries):
                held[side] = count
            else:
                holding.remove(side)
        if not holding:
            break
    print(f"most sensors at {RATE} Hz on one core, by steps of {STEP}: {held[0]:,}; the echo {held[1]:,}")


def main(names=("turns", "paced")):
    print(f"{'many sensors':56}{'ours':>9}{'peer':>9}{'ratio':>7}")
    seqs = itertools.count()
    with sides() as both:
        for name, part in {"turns": turns, "paced": at_their_pace, "most": most}.items():
            if name in names:
                part(both, seqs)
    if "channel" in names:
        channel(seqs)


if __name__ == "__main__":
    main(sys.argv[1:] or ("turns", "paced", "most", "channel"))
