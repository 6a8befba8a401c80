"""A real Mosquitto on loopback, and what tests need around it."""

import contextlib
import getpass
import json
import select
import socket
import subprocess
import threading

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.ports import free_port, is_listening
from tests.servers import Server
from tests.waiting import until

_PUBACK = b"\x40\x02"


class Mosquitto:
    """Keeps its port and its clients' sessions across restarts. `more` is added to its configuration."""

    def __init__(self, program, folder, more=""):
        self.port, self.process = free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._command = [program, "-c", folder / "mosquitto.conf"]
        (folder / "mosquitto.conf").write_text(
            f"per_listener_settings true\nuser {getpass.getuser()}\nmax_queued_messages 0\nset_tcp_nodelay true\n"
            f"persistence true\npersistence_location {folder}/\nlog_dest file {folder}/mosquitto.log\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{more}"
        )

    def start(self):
        self.process = subprocess.Popen(self._command)
        until(lambda: is_listening(self.port))
        return self

    def stop(self):
        if self.process is not None:
            self.process.terminate()
            self.process.wait(60)

    def publish(self, topic, *payloads, qos=1, retain=False):
        with Device(self.port) as device:
            device.publish(topic, *payloads, qos=qos, retain=retain)

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.stop()


def decoded(payload):
    with contextlib.suppress(ValueError):
        return json.loads(payload)
    return payload.decode()


class Device:
    """Another client of the broker. `heard` has the topic and the JSON of what came on its subscription."""

    def __init__(self, port, subscription=None):
        self.heard, subscribed = [], threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, message: self.heard.append((message.topic, decoded(message.payload)))
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect("127.0.0.1", port)
        client.loop_start()
        client.subscribe(subscription or "nothing", qos=1)
        assert subscribed.wait(60)

    def publish(self, topic, *payloads, qos=1, retain=False):
        texts = [json.dumps(it) if isinstance(it, dict | list) else it for it in payloads]
        for sent in [self._client.publish(topic, text, qos, retain) for text in texts]:
            sent.wait_for_publish(60)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._client.disconnect()
        self._client.loop_stop()


class Relay:
    """Stands before the broker. While `muted`, what a client sends is lost, and with it every acknowledgement."""

    def __init__(self, port):
        self.muted, self.acknowledgements, self._port = False, 0, port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self._clients, self._cut = [], set()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        for client in list(self._clients):
            self._cut.add(client)  # what it has sent may still wait to be read
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        self.muted = False

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self._clients.append(self._listener.accept()[0])
                threading.Thread(target=self._carry, args=self._clients[-1:], daemon=True).start()

    def _carry(self, client):
        with contextlib.suppress(OSError), client, socket.create_connection(("127.0.0.1", self._port)) as broker:
            while data := (ready := select.select([client, broker], [], [])[0][0]).recv(65536):
                if ready is broker:
                    client.sendall(data)
                elif not self.muted and client not in self._cut:
                    broker.sendall(data)
                    self.acknowledgements += data.count(_PUBACK)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()


def retained(broker, subscription):
    """What a newcomer gets."""
    with Device(broker.port, [(subscription, 1), ("end", 1)]) as device:
        device.publish("end", "end")
        until(lambda: ("end", "end") in device.heard)
    return {topic: it for topic, it in dict(device.heard).items() if topic != "end" and it != ""}  # "" is a removal


def server_for(folder, url, *sources, args=(), **keys):
    """Not yet started."""
    folder.mkdir(exist_ok=True)
    (folder / "corridor.json").write_text(json.dumps({"mqtt": {"broker": url, "sources": sources} | keys}))
    return Server(folder / "data", args=["--config", folder / "corridor.json", *args])


def messages(server, outcome):
    return server.metric("corridor_mqtt_messages_total", outcome=outcome)


def subscribed(server):
    return server.metric("corridor_mqtt_sources_subscribed")


def history(server, session, steps):
    """All of it, once it has that many steps."""
    until(lambda: server.http.get(f"/v1/sessions/{session}").json().get("step", 0) >= steps)
    return server.http.get(f"/v1/sessions/{session}/estimates?limit=10000").json()["estimates"]


def values(server, session, steps):
    return [it["y"] and it["y"][0] for it in history(server, session, steps)]
