"""What people call a session's states, and their units. A configuration here has its defaults filled in."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

KINEMATIC = ("constant", "level", "velocity", "acceleration")
_RATES = {"velocity": ["/s"], "acceleration": ["/s", "/s²"]}


def labelled(states: Sequence[str], config: dict[str, Any], columns: Sequence[str] | None = None) -> list[str]:
    """The states as people see them: after their channels' labels or a file's columns, unless the model names them."""
    model, labels = config["model"], config.get("labels") or columns
    if (
        not labels
        or "sensors" in config
        or model["type"] not in KINEMATIC
        or "names" in model
        or len(labels) != model["channels"]
    ):
        return list(states)
    parts = [re.fullmatch(r"(?:value(\d*))?_?(rate|acceleration)?", name) for name in states]
    return [
        f"{labels[int(part[1] or 1) - 1]} {part[2] or ''}".strip() if part else name
        for name, part in zip(states, parts, strict=True)
    ]


def units(states: Sequence[str], config: dict[str, Any]) -> list[str | None]:
    """A state has the unit of a channel that measures it as it is, and its rate has that a second."""
    model, unit = config["model"], config.get("unit")
    found: dict[str | None, str | None] = {}
    for channel, state in enumerate(_measured(states, config)):
        found.setdefault(state, unit[channel % len(unit)] if isinstance(unit, list) else unit)
    for order, suffix in enumerate(_RATES.get(model["type"], ()), 1):
        for value, rate in zip(states[: model["channels"]], states[order * model["channels"] :], strict=False):
            if base := found.get(value):
                found.setdefault(rate, base + suffix)
    return [found.get(state) for state in states]


def _measured(states: Sequence[str], config: dict[str, Any]) -> Sequence[str | None]:
    """What each channel measures."""
    model = config["model"]
    if sensors := config.get("sensors"):
        return [text.strip() for it in sensors.values() for text in np.atleast_1d(it["measures"]).tolist()]
    if model["type"] in KINEMATIC:
        return states[: model["channels"]]
    if "C" not in model:
        return []
    n = len(model["A"]) if isinstance(model["A"], list) else 1  # an estimated disturbance follows these states
    return [
        states[row.argmax()] if np.count_nonzero(row) == row.sum() == 1 else None
        for row in np.reshape(model["C"], (-1, n))
    ]
