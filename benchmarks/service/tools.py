"""A client that costs little, so that it hides little of the server, and readings of the server's process."""

import collections
import contextlib
import json
import os
import random
import resource
import selectors
import socket
import struct
import sys
import tempfile
import time

import psutil

from tests.servers import Server

BANK = {"sensor": {"std": 0.1}, "disturbance": {"std": 0.05}, "filter": {"type": "fault-tolerant"}}


@contextlib.contextmanager
def fresh_server(**options):
    with tempfile.TemporaryDirectory() as folder, Server(folder, **options) as server:
        yield server


def echo_server():
    return fresh_server(command=(sys.executable, "-m", "benchmarks.service.echo"))


def allow_many_sockets():
    most = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1] % (1 << 63), 1 << 16)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def cpu_seconds(server):
    """Of all its threads. On Linux a process has a clock, which is finer than the ticks that psutil counts."""
    try:
        return time.clock_gettime((~server.process.pid << 3) | 2)
    except OSError:
        return sum(psutil.Process(server.process.pid).cpu_times()[:2])


def megabytes(server):
    return psutil.Process(server.process.pid).memory_info().rss / 1e6


def sample(seq):
    return {"y": round(random.gauss(20, 0.1), 4), "t": seq / 100, "seq": seq}


def frame(message):
    """A masked text frame. A mask of zero leaves the payload as it is."""
    payload = json.dumps(message).encode()
    size = len(payload)
    length = (
        bytes([0x80 | size])
        if size < 126
        else struct.pack("!BH", 0xFE, size)
        if size < 1 << 16
        else struct.pack("!BQ", 0xFF, size)
    )
    return b"\x81" + length + bytes(4) + payload


class Wire:
    """A blocking WebSocket that sends prepared frames."""

    def __init__(self, server, session):
        self.socket = socket.create_connection(("127.0.0.1", server.port), timeout=120)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send = self.socket.sendall
        self.send(
            f"GET /v1/sessions/{session}/stream?producer={os.urandom(4).hex()} HTTP/1.1\r\nHost: 127.0.0.1\r\n"
            "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
            "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
        )
        self._buffer, self._frames = bytearray(), collections.deque()
        while not self._buffer.endswith(b"\r\n\r\n"):
            self._buffer += self.socket.recv(1)
        self._buffer.clear()

    def receive(self):
        while not self._frames:
            self._frames += self.receive_waiting()
        return self._frames.popleft()

    def receive_waiting(self):
        """The messages that one read completes. Pings are passed over: neither server needs an answer."""
        buffer, found = self._buffer, []
        buffer += self.socket.recv(1 << 16) or b"\x88\x00"
        while len(buffer) >= 2:
            start = {126: 4, 127: 10}.get(buffer[1], 2)
            end = start + (buffer[1] if start == 2 else int.from_bytes(buffer[2:start]))
            if len(buffer) < end:
                break
            if buffer[0] != 0x89:
                found.append(bytes(buffer[start:end]))
                assert buffer[0] == 0x81 and b'"error"' not in found[-1], found[-1][:300]
            del buffer[:end]
        return found

    def round_trip(self, prepared):
        start = time.perf_counter()
        self.send(prepared)
        self.receive()
        return time.perf_counter() - start


def cpu_per_sample(server, wires, seqs, samples, at_once=None):
    """In µs. So many sockets send a sample, one after the other, and then each reads its reply."""
    groups = [wires[at : at + (at_once or len(wires))] for at in range(0, len(wires), at_once or len(wires))]
    start, passes = cpu_seconds(server), samples // len(wires)
    for _ in range(passes):
        prepared = frame(sample(next(seqs)))
        for group in groups:
            for wire in group:
                wire.send(prepared)
            for wire in group:
                wire.receive()
    return (cpu_seconds(server) - start) / (passes * len(wires)) * 1e6


def paced(server, wires, seqs, rate, seconds):
    """Each socket sends on its own schedule, as a sensor does, whether or not its replies have come.

    Gives the seconds from when each sample was due until its reply, and the server's CPU seconds for a sample.
    """
    frames = [frame(sample(next(seqs))) for _ in range(rate * seconds)]
    total, gap = len(wires) * len(frames), 1 / (len(wires) * rate)
    sent, waits, due = 0, [], [collections.deque() for _ in wires]
    with selectors.DefaultSelector() as selector:
        for index, wire in enumerate(wires):
            selector.register(wire.socket, selectors.EVENT_READ, index)
        start, cpu = time.perf_counter(), cpu_seconds(server)
        while len(waits) < total:
            assert time.perf_counter() < start + 10 * seconds + 30, "replies are missing"
            for k in range(sent, sent := min(int((time.perf_counter() - start) / gap) + 1, total)):
                wires[k % len(wires)].send(frames[k // len(wires)])
                due[k % len(wires)].append(start + k * gap)
            for key, _ in selector.select(0.001):
                waits += [time.perf_counter() - due[key.data].popleft() for _ in wires[key.data].receive_waiting()]
    return waits, (cpu_seconds(server) - cpu) / total
