"""Sessions share threads and memory, and none holds up another. Nothing here is timed."""

import asyncio
import contextlib
import json
import threading
import time
import tracemalloc

import pytest

from app.errors import NoSession
from app.sessions import definitions, lanes
from app.sessions.forecast import forecast
from app.sessions.memory import footprint
from app.sessions.watch import follow
from filters import ConfigError, create_filter
from filters.engine import Engine
from tests.app.sessions.rig import KALMAN, numbered, outcomes

STEPPING = KALMAN | {"model": {"type": "linear", "A": 1, "C": 1}}
LARGE = {
    "model": {"type": "constant", "channels": 8},
    "filter": {"type": "adaptive-window", "method": "fixed", "window": 10_000},
}


def readings(*seqs):
    return [{"y": [seq % 7] * 8, "seq": seq} for seq in seqs]


@contextlib.asynccontextmanager
async def heavy_work_in_every_thread():
    release = threading.Event()
    work = [asyncio.ensure_future(lanes.Worker(1 << 30).run(release.wait, 1)) for _ in range(100)]
    work += [asyncio.ensure_future(lanes.aside(release.wait, 1 << 20)) for _ in range(100)]
    await asyncio.sleep(0)
    try:
        async with asyncio.timeout(100):
            yield
    finally:
        release.set()
        await asyncio.gather(*work)


async def test_a_light_session_needs_no_thread_that_heavy_ones_fill(rig, monkeypatch):
    monkeypatch.setattr(lanes, "_SHORT_LANE_SHARE", 1.0)  # or a garbage collection could make it look heavy
    async with heavy_work_in_every_thread():
        await rig.hub.create(KALMAN)
        assert outcomes(await rig.send(numbered(1))) == [1]
        assert (await forecast(await rig.hub.get("s"), 5, None, lambda: asyncio.sleep(0))).t == 5


async def test_a_worker_that_proves_dear_leaves_the_short_lane():
    def burn():
        end = time.thread_time() + 0.03
        while time.thread_time() < end:
            pass
        return threading.current_thread().name.partition("_")[0]

    worker = lanes.Worker(0)
    assert [await worker.run(burn, 1) for _ in range(2)] == ["short", "long"] and worker.batch_size == 1


async def test_a_configuration_is_checked_off_the_event_loop(rig, monkeypatch):
    def define(given, settings):
        raise ConfigError("", threading.current_thread().name)

    monkeypatch.setattr(definitions, "define", define)
    with pytest.raises(ConfigError, match="bulk"):
        await rig.hub.create({"model": {"A": [[0.5] * 300] * 300}})


async def test_a_long_forecast_lets_others_by_and_ends_with_its_session(rig):
    rig.restart(max_horizon_steps=10**12)
    await rig.hub.create(STEPPING)
    await rig.send(numbered(1))
    session, under_way = await rig.hub.get("s"), asyncio.Event()

    async def check():
        under_way.set()

    endless = asyncio.ensure_future(forecast(session, 1e12, None, check))
    await under_way.wait()
    expected = create_filter(STEPPING)
    expected.update(1)
    assert (await forecast(session, 3000, None, check)).upper == expected.forecast(3000).upper.tolist()
    assert outcomes(await rig.send(numbered(2))) == [2]
    await rig.hub.delete("s")
    with pytest.raises(NoSession):
        await endless


async def test_filters_keep_to_the_budget_and_go_on_under_open_sockets(rig):
    rig.restart(session_memory=footprint(Engine(LARGE)) * 5 // 2 >> 20)
    names = "abcde"
    for name in names:
        await rig.hub.create(LARGE | {"id": name})
    async with contextlib.aclosing(follow(await rig.hub.get("a"), 0, details=False)) as watched:
        for seq in range(3):
            replies = await asyncio.gather(*(rig.send(readings(seq), "p", session=name) for name in names))
            assert [json.loads(it)["step"] for it in await anext(watched)] == [seq + 1]
            assert len(rig.hub._budget) <= 2
    expected = create_filter(LARGE).update_many([it["y"] for it in readings(0, 1, 2)]).upper[-1].tolist()
    assert [reply["upper"] for (reply,) in replies] == [expected] * len(names)


async def test_many_small_filters_leave_too_and_the_least_used_first(rig):
    rig.restart(session_memory=1)
    for k in range(60):
        await rig.hub.create(KALMAN | {"id": str(k)})
        await rig.send(numbered(k), session=str(k))
        await rig.send(numbered(k), session="0")
    await rig.hub._budget._tidying
    assert rig.hub._budget.used <= 1 << 20
    loaded = [name for name, session in rig.hub._sessions.items() if session._journal.is_loaded]
    assert "0" in loaded and "59" in loaded and "1" not in loaded


async def test_a_large_filter_is_not_copied_for_a_frame_and_still_forgets_what_was_not_stored(rig, monkeypatch):
    await rig.hub.create(LARGE | {"id": "s"})
    monkeypatch.delattr(Engine, "checkpoint")
    await rig.send(readings(1), "p")
    rig.store.fault = "before"
    assert outcomes(await rig.send(readings(2), "p")) == ["unavailable"]
    rig.store.fault = None
    held, _, last = await rig.send(readings(3, 2, 3), "p")
    expected = create_filter(LARGE).update_many([it["y"] for it in readings(1, 2, 3)])
    assert (held["code"], last["upper"]) == ("unavailable", expected.upper[-1].tolist())


def test_a_footprint_is_what_building_the_filter_allocates():
    config = {"model": {"type": "acceleration"}, "sensor": {"bound": 1}, "disturbance": {"bound": 1}}
    config["filter"] = {"type": "guaranteed", "outliers": {"max": 8, "window": 100}}
    Engine(config)
    tracemalloc.start()
    engine = Engine(config)
    allocated = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert footprint(engine) == pytest.approx(allocated, rel=0.2)


async def test_a_slow_sensor_has_its_rate_although_its_session_leaves_memory(rig, monkeypatch):
    rig.restart(idle_timeout=0)
    await rig.hub.create(KALMAN)
    for k in range(3):
        monkeypatch.setattr(time, "time", lambda now=1.8e9 + 6 * k: now)
        await rig.send(numbered(k))
        await rig.hub.sweep()
    assert (await rig.hub.describe("s")).rate == pytest.approx(1 / 6)


async def test_a_replica_loads_a_filter_again_only_for_news(rig):
    rig.store.shared = True
    await rig.hub.create(KALMAN)
    await rig.send(numbered(1))
    session, first = await rig.hub.get("s"), rig.hub
    await session.unload()
    await session.refresh()
    assert not len(first._budget)
    rig.restart()
    await rig.send(numbered(2))
    await session.refresh()
    assert session.step == 2
    await session.unload()
    await rig.hub.delete("s")
    with pytest.raises(NoSession):
        await session.refresh()
