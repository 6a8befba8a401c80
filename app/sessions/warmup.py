"""Gets a configuration's kernels ready without stalling the sessions that are running.

Compiling holds the GIL for seconds, so a child process does it and fills numba's cache on disk. The server only
loads from there. Run as a module, with configurations on standard input, this is that child.
"""

import asyncio
import collections
import contextlib
import gc
import json
import logging
import os
import sys
import threading
from typing import NamedTuple

from numba.core import event

from app.sessions.memory import footprint
from filters.config import Config
from filters.engine import Engine
from filters.smoothing import Smoothing

log = logging.getLogger("corridor.kernels")

_REMEMBERED = 1024
_thread = threading.local()


class Size(NamedTuple):
    """Of a filter, in bytes."""

    state: int
    memory: int


class _NotCached(Exception):
    pass


class _CacheOnly(event.Listener):  # type: ignore[misc]
    def on_start(self, started: object) -> None:
        if getattr(_thread, "cache_only", False):
            raise _NotCached

    def on_end(self, ended: object) -> None:
        pass


event.register("numba:compile", _CacheOnly())


def exercise(config: Config | dict[str, object], smoothing: bool = False) -> Size:
    """Call every kernel that a session with this configuration will, or that `smoothing` its history will."""
    engine = Engine(config)
    if smoothing:
        with Smoothing(engine) as rehearsal:
            engine.rehearse(rehearsal.add)
            rehearsal.take(1)
    else:
        engine.rehearse()
    return Size(engine.nbytes, footprint(engine))


def _load(config: Config, smoothing: bool) -> Size | None:
    _thread.cache_only = True
    try:
        return exercise(config, smoothing)
    except _NotCached:
        return None
    finally:
        _thread.cache_only = False


class Warmup:
    def __init__(self) -> None:
        self._ready: dict[int, Size] = {}
        self._compiling: dict[tuple[type, bool], asyncio.Lock] = collections.defaultdict(asyncio.Lock)

    async def prepare(self, config: Config, smoothing: bool = False) -> Size:
        text = json.dumps(config.filled() | {"id": None, "title": None})
        if (size := self._ready.get(hash((text, smoothing)))) is None:
            if (size := await asyncio.to_thread(_load, config, smoothing)) is None:
                async with self._compiling[type(config.filter), smoothing]:
                    size = await asyncio.to_thread(_load, config, smoothing) or await _compile(config, smoothing, text)
            if len(self._ready) >= _REMEMBERED:
                self._ready.clear()
            self._ready[hash((text, smoothing))] = size
        return size


async def _compile(config: Config, smoothing: bool, text: str) -> Size:
    log.info("compiling the kernels for a new kind of session; this happens once")
    parts = [config.filled() | {"filter": part} for part in config.filter.compiled_apart(config.model.type)]
    await asyncio.gather(*(_compile_in_child(json.dumps(part), False) for part in parts))
    await _compile_in_child(text, smoothing)
    return await asyncio.to_thread(exercise, config, smoothing)  # compiles here after all if the child could not


async def _compile_in_child(config: str, smoothing: bool) -> None:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with contextlib.suppress(OSError):
        child = await asyncio.create_subprocess_exec(
            sys.executable,
            "-P",
            "-m",
            __name__,
            *["--smoothing"] * smoothing,
            stdin=asyncio.subprocess.PIPE,
            env=environment,
        )
        try:
            await child.communicate(config.encode())
        finally:
            if child.returncode is None:
                child.kill()


if __name__ == "__main__":
    gc.disable()  # the compiler makes millions of objects, and this process is short-lived
    with contextlib.suppress(KeyboardInterrupt):
        for line in sys.stdin:
            exercise(json.loads(line), smoothing="--smoothing" in sys.argv)
    os._exit(0)  # taking them apart again would cost a second
