"""Redeliveries around a device's restart, which a real broker cannot be made to time."""

from unittest.mock import AsyncMock, Mock

import pytest
from paho.mqtt.client import MQTTMessage

from app.errors import OutcomeUnknown
from app.sessions.history import estimates_in
from app.sources.courier import Courier
from app.sources.numbering import Delivery
from app.wire.messages import Sample
from tests.app.sessions.rig import KALMAN, Rig


@pytest.fixture
async def rig(tmp_path):
    made = Rig(tmp_path)
    made.restart(history=10, max_producers=4)
    yield made
    await made.store.close()


async def deliver(rig, readings, dup=False):
    """Gives the step and the y of what is kept afterwards."""
    courier = Courier(rig.hub, Mock(), "client", AsyncMock(), Mock())
    for seq, y in readings:
        message = MQTTMessage(1, b"topic")
        message.qos, message.dup = 1, dup
        await courier.deliver("s", [Delivery.of(message, Sample(float(y), seq=seq), [])], KALMAN)
    records = await rig.store.read(await rig.hub.find("s"), 0, 1000)
    return [(estimate.step, estimate.y[0]) for estimate in estimates_in(records, 0, details=False)]


async def test_the_first_messages_after_a_restart_count_although_they_come_as_redeliveries(rig):
    await deliver(rig, [(seq, seq) for seq in range(1, 51)])
    assert (await deliver(rig, [(1, 7), (2, 8)], dup=True))[-3:] == [(50, 50), (51, 7), (52, 8)]


async def test_a_redelivery_that_spans_a_restart_is_applied_once(rig):
    readings = [(99, 1), (100, 2), (1, 3)]
    await deliver(rig, readings)
    assert await deliver(rig, [*readings, (2, 4)], dup=True) == [(1, 1), (2, 2), (3, 3), (4, 4)]


async def test_a_device_that_restarts_often_does_not_use_up_the_producers(rig):
    readings = [(seq, 2 * run + seq) for run in range(20) for seq in (1, 2)]
    assert (await deliver(rig, readings))[-3:] == [(38, 38), (39, 39), (40, 40)]


async def test_a_message_is_kept_while_it_is_unknown_whether_its_session_was_created(rig, monkeypatch):
    async def in_doubt(*given, **options):
        monkeypatch.undo()
        raise OutcomeUnknown("no answer")

    monkeypatch.setattr(rig.hub, "add", in_doubt)
    assert await deliver(rig, [(1, 7)]) == [(1, 7)]


async def test_a_restart_whose_write_turns_out_stored_is_applied_once(rig, monkeypatch):
    async def catching_up(samples, producer):
        monkeypatch.undo()
        await session.submit(samples, "mqtt:client:seq:1")  # as an earlier try in doubt had done
        return await session.submit(samples, producer)

    await deliver(rig, [(1, 1), (2, 2)])
    session = await rig.hub.get("s")
    monkeypatch.setattr(session, "submit", catching_up)
    assert await deliver(rig, [(1, 3)]) == [(1, 1), (2, 2), (3, 3)]
