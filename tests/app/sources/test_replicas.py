"""One source, declared on two replicas of a real NATS store."""

import signal
import threading

import pytest

from tests.app.sources.brokers import Device, Mosquitto, Relay, history, messages, server_for, subscribed, values
from tests.nats_nodes import Nodes
from tests.waiting import until

SOURCE = {"topic": "line/+", "session": "{match}", "config": {"dt": 1}}


@pytest.fixture
def broker(program, tmp_path):
    """It sends far ahead of the acknowledgements, so that a replica whose own are lost still gets new messages."""
    with Mosquitto(program("mosquitto"), tmp_path, "max_inflight_messages 500") as running:
        yield running


def test_replicas_apply_each_message_once_and_in_order(broker, tmp_path):
    nats, sent, done = Nodes(tmp_path, count=1), [], threading.Event()

    def stream():
        with Device(broker.port) as device:
            while not done.wait(0.02) and len(sent) < 9000:
                sent.append(len(sent) // 3)  # equal readings, and no seq
                device.publish("line/steady", sent[-1])

    def goes_on(server):
        until(lambda: subscribed(server))
        history(server, "steady", len(sent) + 5)

    with Relay(broker.port) as relay:
        first, second = (server_for(tmp_path / name, relay.url, SOURCE, args=["--store", nats.url]) for name in "ab")
        streaming = threading.Thread(target=stream)
        with first, nats:  # the first replica starts before its store
            until(lambda: subscribed(first))
            with second:
                try:
                    streaming.start()
                    goes_on(first)
                    assert not subscribed(second)

                    first.process.send_signal(signal.SIGSTOP)  # it wakes up with messages that are long applied
                    goes_on(second)
                    first.process.send_signal(signal.SIGCONT)
                    until(lambda: "another replica has taken over" in first.log and not subscribed(first))

                    goes_on(second)
                    relay.muted = True  # it dies with messages that are stored, but not acknowledged
                    history(second, "steady", len(sent) + 3)
                    second.kill()
                    relay.cut()
                    goes_on(first)
                    assert messages(first, "duplicate") >= 3

                    nats.kill()
                    count = len(sent)
                    until(lambda: len(sent) > count + 10)
                    nats.start()
                    goes_on(first)
                finally:
                    first.process.send_signal(signal.SIGCONT)
                    done.set()
                    streaming.join()
                broker.publish("line/steady", -1)
                assert values(first, "steady", len(sent) + 1) == [*sent, -1]
