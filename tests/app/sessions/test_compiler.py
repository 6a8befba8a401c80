"""Compiling at the start, with real children."""

import asyncio
import contextlib

import psutil
import pytest

from app.sessions import compiler, precompiled
from filters.config import parse_config
from tests.servers import Server
from tests.waiting import until

QUICK = {"filter": {"type": "guaranteed"}, "model": {"type": "constant"}, "sensor": {"bound": 1}}


@pytest.mark.parametrize("end", [Server.stop, Server.kill])
def test_a_cold_server_compiles_unasked_and_leaves_no_child(tmp_path, end):
    server = Server(tmp_path, {"NUMBA_CACHE_DIR": tmp_path / "cache", "CORRIDOR_COMPILE_ON_DEMAND": "false"}).start()
    try:
        (child,) = until(psutil.Process(server.process.pid).children)
    finally:
        end(server)
    with contextlib.suppress(psutil.NoSuchProcess):
        until(lambda: child.status() == psutil.STATUS_ZOMBIE)
    assert not list((tmp_path / "cache").rglob("*.nbc")) and "Traceback" not in server.log


@pytest.fixture
def children(monkeypatch, tmp_path):
    """Those that are started. The list of what is compiled starts empty."""
    started, spawn = [], asyncio.create_subprocess_exec

    async def noting(*command, **options):
        started.append(await spawn(*command, **options))
        return started[-1]

    monkeypatch.setattr(asyncio, "create_subprocess_exec", noting)
    monkeypatch.setattr(precompiled.numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "USUAL", [QUICK])
    return started


async def test_what_is_compiled_starts_no_child_again(children):
    for _ in range(2):
        await compiler.Compiler().compile_ahead([])
    assert [child.returncode for child in children] == [0]


async def test_a_session_waits_for_the_child_that_is_at_its_kernel(children, monkeypatch):
    def cached_once_the_child_is_done(config, smoothing):
        return compiler.Size(1, 1) if children[0].returncode == 0 else compiler._NotCached("kernel")

    monkeypatch.setattr(compiler, "_try", cached_once_the_child_is_done)
    ready = compiler.Compiler()
    compiling = asyncio.create_task(ready.compile_ahead([]))
    while not children:
        await asyncio.sleep(0.01)
    await ready.prepare(parse_config(QUICK))
    await compiling
    assert len(children) == 1
