"""A faulty thermometer in an oven, for `corridor demo`."""

import itertools
import math
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

_STD = 0.3
_BOUND = 3 * _STD
_MOST_FAULTS, _FAULT_WINDOW = 2, 12
_FASTEST = 1.2  # degrees a second; the two waves below reach 0.94 + 0.22


class Reading(NamedTuple):
    y: float | None
    truth: float
    faulty: bool


def config_for(filter_type: str) -> dict[str, Any]:
    """A configuration whose assumptions the simulated sensor really keeps."""
    if filter_type == "guaranteed":
        return {
            "model": {"type": "level", "names": ["temperature"]},
            "sensor": {"bound": _BOUND + 0.005},  # with the rounding to hundredths
            "disturbance": {"bound": _FASTEST},
            "filter": {"type": filter_type, "outliers": {"max": _MOST_FAULTS, "window": _FAULT_WINDOW}},
        }
    return {
        "model": {"type": "velocity", "names": ["temperature"]},
        "sensor": {"std": _STD},
        "disturbance": {"std": 0.3},
        "filter": {"type": filter_type},
    }


def readings(start: float, dt: float, seed: int | None) -> Iterator[tuple[float, Reading]]:
    """Noise, with spikes and dropouts. The truth depends on the time alone, so a restart joins up."""
    draw = random.Random(seed)
    faults_left = silent_for = 0
    calm_until = 20
    for k in itertools.count():
        t = start + k * dt
        truth = 180 + 9 * math.sin(2 * math.pi * t / 60) + 0.6 * math.sin(2 * math.pi * t / 17)
        if k >= calm_until and draw.random() < 0.06:
            faults_left, silent_for = (
                (0, draw.randint(3, 10)) if draw.random() < 0.2 else (draw.randint(1, _MOST_FAULTS), 0)
            )
            calm_until = k + _FAULT_WINDOW + faults_left + silent_for
        error = max(-_BOUND, min(_BOUND, draw.gauss(0, _STD)))
        if faults_left:
            error = draw.choice([-1, 1]) * draw.uniform(4, 12)
        yield t, Reading(None if silent_for else round(truth + error, 2), truth, faults_left > 0)
        faults_left, silent_for = max(0, faults_left - 1), max(0, silent_for - 1)
