"""A session as a device of Home Assistant's MQTT discovery."""

import json
import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

import msgspec

from app.labels import labelled, units
from app.sources import topics
from app.wire.messages import Estimate, SessionInfo

BIRTH = "homeassistant/status"

Entity = tuple[str, str, dict[str, Any]]  # its platform, what tells it from the session's others, and its own keys

_DIGITS = Context(prec=700)  # from the greatest float to the least


def is_discovery(topic: str) -> bool:
    return topics.wildcard_levels(topics.DISCOVERY.format("+", "+"), topic) is not None


def discovery(
    info: SessionInfo, latest_topic: str, alarm_topics: dict[str, str], availability: str
) -> dict[str, bytes]:
    """Ids come from the topic and the names alone, so that an entity outlives a title, and the server's data."""
    device = {
        "identifiers": [f"corridor_{topics.digest(latest_topic)[:16]}"],
        "name": info.config.get("title") or info.id,
        "manufacturer": "Corridor",
        "model": info.config["filter"]["type"],
    }
    common = {"state_topic": latest_topic, "availability_topic": availability, "device": device}
    found = {}
    for platform, key, own in (*_states(info), *_problems(info, latest_topic, alarm_topics)):
        entity = topics.digest(latest_topic, key)[:24]
        config = common | {"unique_id": f"corridor_{entity}"} | own
        found[topics.DISCOVERY.format(platform, entity)] = msgspec.json.encode(config)
    return found


def latest(info: SessionInfo, fault: Estimate | None, server: str) -> bytes:
    """What the entities read. `fault` is a faulty sample since the last such message."""
    it, judged = info.latest, fault or info.latest
    message: dict[str, Any] = {"estimate": {}, "lower": {}, "upper": {}}
    for name, *values in zip(info.names, it.estimate, it.lower, it.upper, strict=True) if it else ():
        for part, value in zip(message.values(), _rounded(*values), strict=True):
            part[name] = value
    message["earliest"] = {name: alarm["earliest"] for name, alarm in info.alarms.items()}
    message["fault"] = judged and {"fault": judged.status == "outlier", "cause": judged.cause or None}
    return msgspec.json.encode(message | {"bounds": it and it.bounds, "step": info.step, "server": server})


def _states(info: SessionInfo) -> Iterator[Entity]:
    labels = labelled(info.names, info.config)
    for name, label, unit in zip(info.names, labels, units(info.names, info.config), strict=True):
        for part in ("estimate", "lower", "upper"):
            own = {
                "name": label if part == "estimate" else f"{label} {part} bound",
                "value_template": _template(f"value_json.{part}.get({_quoted(name)})"),
                "state_class": "measurement",
            }
            if part != "estimate":
                own["entity_category"] = "diagnostic"
            yield "sensor", f"{part} {name}", own | ({"unit_of_measurement": unit} if unit else {})
    worth = {"name": "Bounds", "entity_category": "diagnostic", "value_template": _template("value_json.bounds")}
    yield "sensor", "bounds", worth


def _problems(info: SessionInfo, latest_topic: str, alarm_topics: dict[str, str]) -> Iterator[Entity]:
    def problem(name: str, topic: str, is_on: str, attributes: str) -> dict[str, Any]:
        return {
            "name": name,
            "device_class": "problem",
            "state_topic": topic,
            "value_template": _template(is_on),
            "payload_on": "True",
            "payload_off": "False",
            "json_attributes_topic": topic,
            "json_attributes_template": _template(f"{attributes} | tojson", otherwise="'{}'"),
        }

    cause = "{'cause': value_json.fault and value_json.fault.cause}"
    yield "binary_sensor", "fault", problem("Fault", latest_topic, "value_json.fault and value_json.fault.fault", cause)
    in_steps = info.config["model"]["type"] in ("linear", "regression", "autoregression")
    for name, topic in alarm_topics.items():
        status = "{'status': value_json.status}"
        yield "binary_sensor", f"alarm {name}", problem(name, topic, "value_json.status != 'clear'", status)
        if info.config["alarms"][name].get("within"):
            own = {"name": f"{name} earliest", "value_template": _template(f"value_json.earliest.get({_quoted(name)})")}
            own |= {"unit_of_measurement": "steps" if in_steps else "s"}
            yield "sensor", f"earliest {name}", own | ({} if in_steps else {"device_class": "duration"})


def _template(expression: str, otherwise: str = "None") -> str:
    """An entity also gets the empty message that removes its topic. It shows None as unknown."""
    return f"{{{{ ({expression}) if value_json is defined else {otherwise} }}}}"


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def _rounded(estimate: float | None, lower: float | None, upper: float | None) -> list[float | None]:
    """To the second digit of the width, and the bounds outward. Home Assistant would show all seventeen."""
    if estimate is None or lower is None or upper is None or not 0 < upper - lower < math.inf:
        return [estimate, lower, upper]
    place = Decimal(1).scaleb(Decimal(upper - lower).adjusted() - 1)
    ways = (estimate, ROUND_HALF_EVEN), (lower, ROUND_FLOOR), (upper, ROUND_CEILING)
    return [float(Decimal(repr(value)).quantize(place, way, _DIGITS)) for value, way in ways]
