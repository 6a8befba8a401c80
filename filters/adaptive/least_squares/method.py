"""Sets up the kernel's arrays for a problem, and reviews the length between its runs."""

import math
from typing import Any, NamedTuple

import numpy as np

from filters.adaptive.least_squares import kernel
from filters.adaptive.least_squares.layout import (
    AUTO,
    FIXED,
    TINY,
    TORTUOSITY,
    ChannelState,
    Constants,
    Now,
    Settings,
    Window,
)
from filters.adaptive.least_squares.tortuosity import crookedness
from filters.method import Method, as_detail
from filters.model.problem import Problem
from filters.numerics import records
from filters.rows import Array

_METHODS = {"auto": AUTO, "tortuosity": TORTUOSITY, "fixed": FIXED}
_LENGTH_RATIO = 1.53
_IN_THE_KERNEL = {"rungs": "windows", "factors": "triangles"}  # the stored names are those of release 1.0
_PATIENCE = 5  # wild samples in a row that `auto` takes for a real change


class Lengths(NamedTuple):
    shortest: int
    first: int
    longest: int


class Review(NamedTuple):
    """The paper's k, ΔN, c₁, c₂ and c₃."""

    path_window: int
    window_step: int
    grow_above: float
    shrink_below: float
    hold_above: float


class AdaptiveWindow(Method):
    """`auto` keeps many lengths. The others keep their length and half of it, which shows their lag."""

    name = "least-squares"
    has_std = True

    def __init__(
        self, problem: Problem, method: str, exponential: bool, lengths: Lengths, review: Review | None
    ) -> None:
        self._lengths, self._review = lengths, review
        m, n = problem.m, problem.n // problem.m
        sizes = _spaced(lengths) if method == "auto" else _with_half(lengths.first)
        block = max(2 * n + 2, math.isqrt(lengths.longest * n // len(sizes)))
        path = review.path_window if review else 0
        self.state = {
            "now": records.zeros(Now, m, 1),
            "rungs": records.zeros(Window, m, len(sizes)),
            "samples": np.zeros((m, 1 if exponential and not review else lengths.longest + path, n + 2)),
            "held": np.zeros((m, _PATIENCE, n + 2)),
            "blocks": np.zeros((m, 0 if exponential else lengths.longest // block + 2, n + 1, n + 1)),
            "sums": np.zeros((m, len(sizes), n + 1, n + 1)),
            "factors": np.zeros((m, len(sizes), n + 1, n + 1)),
            "fits": np.zeros((m, len(sizes), 2, n)),
            "weights": np.tile(_first_weights(sizes), (m, 1)),
            "path": np.zeros((m, path + 1, n)),
            "result": np.tile([[np.nan], [np.inf], [1.0]], (m, 1, n)),
        }
        first = len(sizes) - 1 - sizes[::-1].index(lengths.first)
        self._start(problem, sizes, first, lengths.first + path if review else -1)
        settings = records.zeros(Settings, m, 1)
        settings["method"], settings["exponential"] = _METHODS[method], exponential
        settings["first"], settings["block"] = first, block
        self._constants = _constants(problem, settings, sizes)
        biased = int(problem.datasheet.bias.any())
        for_bias = {"moments": np.zeros((m, biased * len(sizes), n)), "bias_reach": np.zeros((m, biased * n))}
        self.state |= for_bias if biased else {}
        arrays = {_IN_THE_KERNEL.get(name, name): array for name, array in (self.state | for_bias).items()}
        self._channels = [ChannelState(**{name: array[i] for name, array in arrays.items()}) for i in range(m)]
        self._sample = np.zeros(n + 2)

    def run(self, rows: Array, out: Array) -> None:
        for constants, state in zip(self._constants, self._channels, strict=True):
            done = kernel.run(constants, state, rows, out, self._sample)
            while self._review and state.now[0]["count"] == state.now[0]["due"]:
                self._adjust(state, self._review)
                done += kernel.run(constants, state, rows[done:], out[done:], self._sample)

    def details(self) -> dict[str, Any]:
        now, windows = self.state["now"][:, 0], self.state["rungs"]
        windows = np.exp((windows["share"] * np.log(windows["length"])).sum(axis=1)).round()
        windows = np.minimum(windows, now["count"]).astype(int).tolist()
        return {
            "window": windows if len(windows) > 1 else windows[0],
            "cov": as_detail(self._covariance()),
            "innovation": as_detail(now["innovation"]),
            "sensor_std": as_detail(np.sqrt(np.where(now["freedom"] >= 1, now["noise"], np.nan))),
            "fault_rate": float(now["fault_rate"].mean()),
        }

    def _start(self, problem: Problem, sizes: list[int], first: int, due: int) -> None:
        now, windows, cov = self.state["now"][:, 0], self.state["rungs"], problem.sensor.cov
        now["due"], now["stale"], now["stated"], now["fault_rate"] = due, True, cov is not None, 0.01
        now["gap"], now["grid"], now["last"], now["innovation"] = np.inf, 1.0, np.nan, np.nan
        rounding = np.nan_to_num(problem.datasheet.resolution) ** 2 / 12
        now["unit"] = np.nan if cov is None else np.maximum(np.diag(cov) + rounding, TINY)
        windows["length"], windows["trust"] = sizes, 1.0
        windows["share"][:, first] = 1.0

    def _adjust(self, state: ChannelState, review: Review) -> None:
        now, length = state.now[0], int(state.windows[1]["length"])
        now["due"] += review.path_window
        now["stale"] = True  # the next path starts from a fit at the new length
        latest = now["count"] - 1 - np.arange(review.path_window)
        if latest[-1] < length:
            return
        entered, left = (state.samples.take(index, axis=0, mode="wrap") for index in (latest, latest - length))
        ratio, root = crookedness(state.path, *(part[:, :-2] * np.sqrt(part[:, -1:]) for part in (entered, left)))
        direction = (ratio > review.grow_above) - (ratio < review.shrink_below) if root < review.hold_above else 0
        length += direction * review.window_step
        if self._lengths.shortest <= length <= self._lengths.longest:
            state.windows["length"] = _with_half(length)

    def _covariance(self) -> Array:
        """The reported variances, with the correlations of the window that has the largest share."""
        state, constants = self._channels[0], self._constants[0]
        variances = (self.state["result"][:, 1] + constants.drift * self.state["now"]["idle"]).ravel()
        if len(self._channels) > 1 or not np.isfinite(variances).all():
            return np.diag(variances)
        triangle = state.triangles[state.windows["share"].argmax(), :-1, :-1]
        with np.errstate(all="ignore"):
            U = np.nan_to_num(np.triu(triangle, 1)) + np.eye(len(triangle))
            root = np.linalg.inv(U) / np.sqrt(np.diag(triangle))  # (Uᵀ D U)⁻¹ = root rootᵀ
            root *= (np.sqrt(variances) / np.linalg.norm(root, axis=1))[:, None]
            cov: Array = root @ root.T
        return cov if np.isfinite(cov).all() else np.diag(variances)


def _with_half(length: int) -> list[int]:
    return [(length + 1) // 2, length]


def _spaced(lengths: Lengths) -> list[int]:
    """Evenly spaced in the logarithm, with the first length among them."""
    count = 1 + math.ceil(math.log(lengths.longest / lengths.shortest, _LENGTH_RATIO))
    sizes = np.geomspace(lengths.shortest, lengths.longest, count).round()
    sizes[np.abs(np.log(sizes / lengths.first)).argmin()] = lengths.first
    return sorted({lengths.shortest, *map(int, sizes), lengths.longest})


def _blends(sizes: list[int]) -> Array:
    """Bell curves over the logarithm of the length, about as wide as the step between two lengths."""
    logs, width = np.log(sizes), 0.4
    distance = (np.linspace(logs[0] - width, logs[-1] + width, len(logs))[:, None] - logs) / width
    blends: Array = np.exp(-(distance**2) / 2)
    blends /= blends.sum(axis=1, keepdims=True)
    return blends


def _first_weights(sizes: list[int]) -> Array:
    """Long windows differ least in their predictions, so the data are slowest to favour them."""
    weights: Array = np.array(sizes) ** 0.3
    weights /= weights.sum()
    return weights


def _constants(problem: Problem, settings: Any, sizes: list[int]) -> list[Constants]:
    from scipy import special  # slow to import, and most servers never need it

    m, n = problem.m, problem.n // problem.m
    settings["channel"][:, 0], settings["channels"], settings["offset"][:, 0] = range(m), m, problem.sensor.mean
    settings["regressors"] = problem.columns.C if problem.has_regressors else 0
    settings["stated"], settings["period"] = problem.sensor.cov is not None, problem.period or 0.0
    settings["bias"][:, 0], settings["resolution"][:, 0] = problem.datasheet.bias, problem.datasheet.resolution
    settings["lags"] = n if problem.setup.model.type == "autoregression" else 0
    cov, tail = problem.disturbance.cov, (1 - problem.setup.confidence) / 2
    drift = np.diag(cov).copy() if cov is not None and problem.q else np.zeros(n)
    quantiles = np.abs(np.append(special.ndtri(tail), special.stdtrit(np.arange(1, 201), tail)))
    common = drift, _blends(sizes), _first_weights(sizes), quantiles, np.zeros((2, n + 2))
    return [Constants(settings[i], _prior_samples(problem, np.arange(i, i + n)), *common) for i in range(m)]


def _prior_samples(problem: Problem, states: Any) -> Array:
    """Independent measurements of these states that say what the prior does."""
    if problem.prior.cov is None:
        return np.zeros((0, len(states) + 2))
    cov = problem.prior.cov[np.ix_(states, states)]
    known = np.isfinite(np.diag(cov))
    cov = cov[np.ix_(known, known)]
    scale = np.where(np.diag(cov) > 0, np.sqrt(np.diag(cov)), 1.0)
    variances, directions = np.linalg.eigh(cov / scale / scale[:, None])
    x = np.zeros((len(cov), len(states)))
    x[:, known] = directions.T / scale
    size = np.abs(x).max(axis=1, initial=0.0)
    x /= size[:, None]
    return np.column_stack([x, x @ problem.prior.mean[states], 1 / np.maximum(variances / size / size, TINY)])
