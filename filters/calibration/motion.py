"""How large a disturbance the reference's own motion needs. The true one can only have been larger."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from filters.errors import ConfigError
from filters.rows import Array
from filters.streaming import create_filter

_REACH, _HALVINGS = 1e12, 14  # how far is searched on either side of the slack, and how finely


def largest_derivative(t: Array, values: Array, order: int, period: float | None) -> float:
    """By the mean value theorem, k! f[t₀, …, tₖ] = f⁽ᵏ⁾(τ) at some τ between these times."""
    known = np.isfinite(values)
    t, values = t[known], np.unwrap(values[known], period=period) if period else values[known]
    largest = 0.0
    restarts = np.flatnonzero(np.diff(t) < 0) + 1
    for times, differences in zip(np.split(t, restarts), np.split(values, restarts), strict=True):
        times, firsts = np.unique(times, return_index=True)
        differences = differences[firsts]
        for k in range(1, order + 1):
            differences = np.diff(differences) / (times[k:] - times[:-k])
        largest = max(largest, math.factorial(order) * float(np.abs(differences).max(initial=0.0)))
    return largest


def least_disturbance(config: Mapping[str, Any], truth: Array, t: Array | None, u: Array | None, slack: Array) -> float:
    """The least bound on all disturbances under which the model can follow the reference to within `slack`."""

    def is_enough(bound: float) -> bool:
        trial = {key: value for key, value in config.items() if key not in ("sensor", "prior")}
        trial |= {"sensor": {"bound": slack.tolist()}, "filter": {"type": "guaranteed"}}
        trial["disturbance"] = {**config.get("disturbance", {}), "bound": bound}
        conflicts = create_filter(trial).update_many(truth, t, u=u).conflicts
        return conflicts is not None and not conflicts[-1]

    if is_enough(0.0):
        return 0.0
    low, high = float(slack.max()) / _REACH, float(slack.max()) * _REACH
    if not is_enough(high):
        raise ConfigError(
            "model", "cannot follow the reference under any disturbance; check its matrices and its inputs"
        )
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
