"""Home Assistant's own MQTT integration on Corridor's discovery, through Mosquitto.

python3.13 -m venv ha && ha/bin/pip install homeassistant paho-mqtt
python -m benchmarks.home_assistant ha/bin/python
"""

import json
import math
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.app.sources.brokers import Mosquitto, history, retained, server_for, subscribed
from tests.waiting import until

AWKWARD = 'it\'s "{{ odd }}"/#\\'
CONFIG = {
    "unit": "°C",
    "dt": 100,
    "sensor": {"std": 0.1, "range": [-40, 80]},
    "disturbance": {"std": 0.1},
    "alarms": {"frost": {"below": 2, "within": 100}, "quiet": {"silent": 3600}},
}


class HomeAssistant:
    def __init__(self, python, folder, port):
        self._command = [python, "-P", Path(__file__).with_name("core.py"), folder, str(port)]

    def __enter__(self):
        self._process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        return self

    def __exit__(self, *error):
        try:
            self._process.communicate(timeout=60)
        finally:
            self._process.kill()

    def look(self):
        print(file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def shows(self, what, expected, devices=("Küche",)):
        """For each entity of the device: its state, some of its attributes, or None if it must not exist."""
        deadline = time.monotonic() + 90
        while True:
            now, wrong = self.look(), {}
            for name, wanted in expected.items():
                found = now["entities"].get(" ".join([*devices[:1], name]))
                wanted = {"state": wanted} if isinstance(wanted, str) else wanted
                if not (wanted.items() <= found.items() if wanted and found else wanted is found):
                    wrong[name] = found
            if not wrong and now["devices"] == list(devices):
                print(f"ok: {what}", flush=True)
                return now
            assert time.monotonic() < deadline, (what, wrong, now["devices"])
            time.sleep(0.1)


def check(python, folder, broker, server):
    def patch(**keys):
        server.http.patch(f"/v1/sessions/{session}", json=keys).raise_for_status()

    with HomeAssistant(python, folder, broker.port) as home:
        print("Home Assistant", home.look()["version"])
        broker.publish("rooms/Küche", *[21.5] * 5)
        session = until(lambda: server.http.get("/v1/sessions").json()["sessions"])[0]["id"]
        reply = history(server, session, 5)[-1]
        usual = {"value": {"state": "21.5", "unit_of_measurement": "°C"}, "Bounds": "confidence", "Fault": "off"}
        bounds = {
            "value lower bound": str(math.floor(100 * reply["lower"][0]) / 100),
            "value upper bound": str(math.ceil(100 * reply["upper"][0]) / 100),
        }
        home.shows("a new device", usual | bounds | {"frost": "off", "frost earliest": "unknown", "quiet": "off"})
        broker.publish("rooms/Küche", 21.5, -127, 21.5)
        home.shows("a fault of one sample", {"Fault": {"state": "on", "cause": "range"}})
        home.shows("its end", usual)
        broker.publish("rooms/Küche", *range(20, 3, -1))
        possible = {"frost": {"state": "on", "status": "possible"}}
        reply = history(server, session, 25)[-1]
        earliest = {"state": str(reply["alarms"]["frost"]["earliest"]), "device_class": "duration"}
        home.shows("a possible alarm", possible | {"frost earliest": earliest})
        broker.publish("rooms/Küche", 3, 2, 1, 0)
        patch(alarms={"quiet": {"silent": 1}})
        certain = {"state": "on", "status": "certain"}
        before = home.shows("certain alarms, and silence", {"frost": certain, "quiet": certain})

        model = {"type": "velocity", "names": ["value", AWKWARD]}
        patch(title="Pantry", unit="K", model=model, alarms={"frost": None, AWKWARD + "!": {"above": -99}})
        broker.publish("rooms/Küche", -1)
        patched = {
            "value": {"state": "-1.0", "unit_of_measurement": "K", "id": before["entities"]["Küche value"]["id"]}
        }
        patched |= {
            AWKWARD: {"unit_of_measurement": "K/s"},
            AWKWARD + "!": certain,
            "frost": None,
            "frost earliest": None,
        }
        now = home.shows("a patch", patched, ["Pantry"])
        assert -0.1 < float(now["entities"][f"Pantry {AWKWARD}"]["state"]) < 0.1

        server.kill()
        home.shows("the last will", {"value": "unavailable", "quiet": "unavailable"}, ["Pantry"])
        server.start()
        home.shows("the server's restart", patched, ["Pantry"])

    patch(alarms={"quiet": None})
    for topic in retained(broker, "homeassistant/+/corridor/#"):  # so that only a new announcement can bring them back
        broker.publish(topic, "", retain=True)
    with HomeAssistant(python, folder, broker.port) as home:
        home.shows("Home Assistant's restart", patched, ["Pantry"])
        until(lambda: not any("quiet" in it["id"] for it in home.look()["entities"].values()))
        print("ok: a removal while Home Assistant was stopped")
        broker.stop()
        home.shows("no broker", {"value": "unavailable"}, ["Pantry"])
        server.http.delete(f"/v1/sessions/{session}")
        broker.start()
        now = home.shows("a deletion while the broker was away", {}, [])
        assert not now["entities"]


def main(python):
    with tempfile.TemporaryDirectory() as name:
        folder, mosquitto = Path(name), shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        source = {"topic": "rooms/+", "session": "{match}", "config": CONFIG}
        with (
            Mosquitto(mosquitto, folder) as broker,
            server_for(folder, broker.url, source, home_assistant=True) as server,
        ):
            until(lambda: subscribed(server))
            try:
                check(python, folder, broker, server)
            finally:
                print("Home Assistant's warnings:", (folder / "log").read_text() or "none", sep="\n")


main(sys.argv[1])
