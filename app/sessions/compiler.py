"""Gets a configuration's kernels ready without stalling the sessions that are running.

Compiling holds the GIL for seconds, so a child process does it and fills numba's cache on disk. The server only
loads from there. Run as a module, with configurations on standard input, this is that child.
"""

import asyncio
import collections
import contextlib
import functools
import gc
import json
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.core import event

from app.sessions.memory import footprint
from app.sessions.precompiled import USUAL, Compiled
from filters.config import Config, parse_config
from filters.engine import Engine
from filters.smoothing import Smoothing

log = logging.getLogger("corridor.kernels")

_REMEMBERED = 1024
_LOWEST_PRIORITY = 19
_PARENT = "CORRIDOR_COMPILES_FOR"  # a variable with the process id of a child's server
_thread = threading.local()


class Size(NamedTuple):
    """Of a filter, in bytes."""

    state: int
    memory: int


class _NotCached(Exception):
    """Holds the kernel."""


class _CacheOnly(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if getattr(_thread, "cache_only", False):
            raise _NotCached(started.data["dispatcher"])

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


def _try(config: Config, smoothing: bool) -> Size | _NotCached:
    _thread.cache_only = True
    try:
        return exercise(config, smoothing)
    except _NotCached as missing:
        return missing
    finally:
        _thread.cache_only = False


async def _load(config: Config, smoothing: bool) -> Size | _NotCached:
    return await asyncio.to_thread(_try, config, smoothing)


class Compiler:
    def __init__(self) -> None:
        self._ready: dict[int, Size] = {}
        self._compiling: dict[tuple[type, bool], asyncio.Lock] = collections.defaultdict(asyncio.Lock)
        self._head_start: tuple[asyncio.subprocess.Process, Config] | None = None

    async def compile_ahead(self, expected: list[dict[str, Any]]) -> None:
        """Compiles these and the usual filters: the first at once, and the others when a processor is idle."""
        try:
            compiled = await asyncio.to_thread(Compiled)
        except (OSError, RuntimeError):
            return
        for place, config in enumerate([*expected, *USUAL]):
            if config not in compiled:
                on_start = _make_way if place else functools.partial(self._note_head_start, parse_config(config))
                if await _compile_in_child(json.dumps(config), False, on_start):
                    compiled.add(config)

    async def prepare(self, config: Config, smoothing: bool = False) -> Size:
        text = json.dumps(config.filled() | {"id": None, "title": None})
        if (size := self._ready.get(hash((text, smoothing)))) is None:
            if isinstance(found := await _load(config, smoothing), _NotCached):
                await self._share_head_start(found)
                async with self._compiling[type(config.filter), smoothing]:
                    if isinstance(found := await _load(config, smoothing), _NotCached):
                        found = await _compile(config, smoothing, text)
            size = found
            if len(self._ready) >= _REMEMBERED:
                self._ready.clear()
            self._ready[hash((text, smoothing))] = size
        return size

    def _note_head_start(self, config: Config, child: asyncio.subprocess.Process) -> None:
        self._head_start = child, config

    async def _share_head_start(self, missing: _NotCached) -> None:
        """Waits for the child that began at the start, if it is at this very kernel. Else that child makes way."""
        if self._head_start is not None and self._head_start[0].returncode is None:
            child, config = self._head_start
            if isinstance(its := await _load(config, False), _NotCached) and its.args == missing.args:
                await child.wait()
            elif child.returncode is None:
                self._head_start = None
                _make_way(child)


def _make_way(child: asyncio.subprocess.Process) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, _LOWEST_PRIORITY)


async def _compile(config: Config, smoothing: bool, text: str) -> Size:
    log.info("compiling the kernels for a new kind of session; this happens once")
    parts = [config.filled() | {"filter": part} for part in config.filter.compiled_apart(config.model.type)]
    await asyncio.gather(*(_compile_in_child(json.dumps(part), False) for part in parts))
    await _compile_in_child(text, smoothing)
    return await asyncio.to_thread(exercise, config, smoothing)  # compiles here after all if the child could not


async def _compile_in_child(
    config: str, smoothing: bool, on_start: Callable[[asyncio.subprocess.Process], None] = lambda child: None
) -> bool:
    """False if it failed."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), _PARENT: str(os.getpid())}
    command = [sys.executable, "-P", "-m", __name__, *["--smoothing"] * smoothing]
    try:  # it is silent, also on Ctrl-C: a real fault shows again when the server tries for itself
        child = await asyncio.create_subprocess_exec(
            *command, stdin=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.DEVNULL, env=environment
        )
    except OSError:
        return False
    try:
        on_start(child)
        await child.communicate(config.encode())
    finally:
        if child.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                child.kill()
            await child.wait()
    return child.returncode == 0


def _end_with(parent: int) -> None:
    """A server that is killed cannot end its children."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


if __name__ == "__main__":
    gc.disable()  # the compiler makes millions of objects, and this process is short-lived
    if _PARENT in os.environ and sys.platform != "win32":
        threading.Thread(target=_end_with, args=[int(os.environ[_PARENT])], daemon=True).start()
    for line in sys.stdin:
        exercise(json.loads(line), smoothing="--smoothing" in sys.argv)
    os._exit(0)  # taking them apart again would cost a second
