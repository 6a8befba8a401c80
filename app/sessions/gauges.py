"""The sessions' latest estimates in Prometheus' text format."""

import math
from collections.abc import Iterator

from app.sessions.hub import Hub
from app.wire.messages import SessionInfo
from filters.fields import ALARM_STATUSES

_HELP = {
    "corridor_estimate": "The latest estimate of a state",
    "corridor_lower": "The lower bound of a state",
    "corridor_upper": "The upper bound of a state",
    "corridor_anomaly": "The probability that the latest sample is faulty",
    "corridor_age_seconds": "Since the latest sample arrived",
    "corridor_alarm": "0 clear, 1 possible, 2 certain",
}
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})


async def exposition(hub: Hub) -> str:
    """Written here, session by session: prometheus_client would hold the event loop for all of them at once."""
    lines = {name: [f"# HELP {name} {text}\n# TYPE {name} gauge\n"] for name, text in _HELP.items()}
    async for info in hub.survey_all():
        for name, labels, value in _readings(info):
            if value is not None and math.isfinite(value):  # a chart then shows a gap
                lines[name].append(f'{name}{{session="{info.id}"{labels}}} {value!r}\n')
    return "".join(map("".join, lines.values()))


def _readings(info: SessionInfo) -> Iterator[tuple[str, str, float | None]]:
    """Each with its gauge, and its labels beyond the session."""
    yield "corridor_age_seconds", "", info.age
    for name, alarm in info.alarms.items():
        yield "corridor_alarm", f',alarm="{name.translate(_ESCAPES)}"', ALARM_STATUSES.index(alarm["status"])
    if (latest := info.latest) is not None:
        yield "corridor_anomaly", "", latest.anomaly
        for state, estimate, lower, upper in zip(info.names, latest.estimate, latest.lower, latest.upper, strict=True):
            labels = f',state="{state.translate(_ESCAPES)}"'
            yield "corridor_estimate", labels, estimate
            yield "corridor_lower", labels, lower
            yield "corridor_upper", labels, upper
