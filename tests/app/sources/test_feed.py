"""A source in this process, so that one of its sessions can be held still."""

import asyncio
from unittest.mock import Mock

from paho.mqtt.client import MQTTMessage

from app.sources import plan, startup
from app.sources.acknowledgements import Acknowledgements
from app.sources.notices import SUBSCRIBED
from tests.app.sources.test_delivery import KALMAN
from tests.app.sources.test_file import hub_for, settings_for


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.01)


async def test_a_session_that_stands_still_holds_up_no_other_of_its_source(broker, tmp_path):
    source = {"topic": "in/+", "session": "{match}", "config": KALMAN}
    settings = settings_for(tmp_path, {"mqtt": {"broker": broker.url, "sources": [source]}})
    async with hub_for(settings) as hub:
        for name in ("slow", "quick"):
            await hub.create(KALMAN | {"id": name})
        slow, quick = await hub.get("slow"), await hub.get("quick")
        async with startup.running(plan.load(settings), hub):
            await until(lambda: SUBSCRIBED.collect()[0].samples[0].value)
            async with slow.lock:
                await asyncio.to_thread(broker.publish, "in/slow", 1, 2, 3)
                await asyncio.to_thread(broker.publish, "in/quick", *range(100))  # more than the broker's window
                await until(lambda: quick.step == 100)
                assert slow.step == 0
            await until(lambda: slow.step == 3)


async def test_acknowledgements_keep_the_order_of_arrival_unless_one_is_late(monkeypatch):
    send, messages = Mock(), [MQTTMessage(mid) for mid in range(4)]
    acknowledgements = Acknowledgements(send)

    def sent():
        return [message.mid for call in send.call_args_list for message in call.args[0]]

    with monkeypatch.context() as patch:
        loop = asyncio.get_running_loop()
        patch.setattr(loop, "time", Mock(return_value=loop.time()))
        acknowledgements.expect(messages)
        for mid in (3, 1, 0):
            acknowledgements.settle([(messages[mid], None)])
            acknowledgements.flush()
    assert sent() == [0, 1]
    await until(lambda: sent() == [0, 1, 3])
