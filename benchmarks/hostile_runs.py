"""Random runs that keep to their stated bounds and to nothing else, with the truth in 80-digit decimals.

The noise mostly sits exactly on its limits, so that the truth lies on the edge of the exact set, where a bound that
is too narrow by one rounding error misses it.
"""

import decimal
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

KINDS = ("linear", "linear", "continuous", "kinematic", "regression")
_SIZES = {1: 0.15, 2: 0.4, 3: 0.26, 4: 0.1, 5: 0.04, 6: 0.04, 12: 0.01}  # how often each number of states comes
_PRECISE = decimal.Context(prec=80)


@dataclass
class Run:
    config: dict
    states: list = field(default_factory=list)
    samples: list = field(default_factory=list)  # the arguments of `update`

    def columns(self):
        """The arguments of `update_many`."""
        columns = {key: np.array([sample[key] for sample in self.samples]) for key in self.samples[0]}
        return {"ys": columns.pop("y"), **columns}


def typed(values, digits=3):
    """Short decimals, as a user would type them."""
    decimals = [Decimal(f"{value:.{digits}g}") for value in values.ravel().tolist()]
    return np.array(decimals, object).reshape(values.shape)


def hostile_run(seed, steps, most_states=12):
    with decimal.localcontext(_PRECISE):
        return _Maker(np.random.default_rng(seed), most_states).run(steps)


def misses(run, result):
    """How many true states lie outside of their bounds, read as floats or as the shortest decimals."""
    truth = np.array(run.states)
    rounded = truth.astype(float)
    close = ~((result.lower < np.nextafter(rounded, -np.inf)) & (np.nextafter(rounded, np.inf) < result.upper))
    bounds = zip(result.lower[close].tolist(), truth[close], result.upper[close].tolist(), strict=True)
    return sum(
        not max(Decimal(low), Decimal(repr(low))) <= x <= min(Decimal(high), Decimal(repr(high)))
        for low, x, high in bounds
    )


class _Maker:
    def __init__(self, rng, most_states):
        self.rng, self.kind = rng, rng.choice(KINDS)
        n = min(rng.choice(list(_SIZES), p=list(_SIZES.values())), most_states)
        m, q = rng.integers(1 + n // 5, n // 2 + 2), rng.integers(1, min(n, 3) + 1)
        self.scales = typed(10.0 ** rng.integers(-6, 7, n) if self.chance(0.3) else np.ones(n))
        self.continuous = self.kind in ("continuous", "kinematic")
        self.model, (self.A, self.B, self.G, self.C) = self._matrices(
            min(n, 3) if self.kind == "kinematic" else n, m, q
        )
        self.w = self._limits(self.G.shape[1], rng.choice([0, 1e-4, 1e-2, 1]))
        self.v = self._limits(len(self.C), rng.choice([0, 1e-3, 0.1, 0.1, 1, 1]))
        self.on_limits, self.lost = rng.choice([1, 1, 0.5, 0]), rng.choice([0, 0, 0.1, 0.6])
        self.outliers = {"max": int(rng.integers(1, 3)), "window": int(rng.integers(4, 15))}
        self.outliers = self.outliers if n <= 4 and self.chance(0.08) else None
        self.faults = [-np.inf] * 2

    def chance(self, probability):
        return self.rng.random() < probability

    def _matrices(self, n, m, q):
        rng, scales = self.rng, self.scales[:n]
        if self.kind == "kinematic":
            self.scales, eye = typed(np.ones(n)), typed(np.eye(n))
            model = {"type": ("level", "velocity", "acceleration")[n - 1]}
            return model, (typed(np.eye(n, k=1)), eye[:, :0], eye[:, -1:], eye[:1])
        if self.kind == "regression":
            eye = typed(np.eye(n))
            return {"type": "regression", "regressors": int(n)}, (eye, eye[:, :0], eye, eye[:1])
        B, G = (scales[:, None] * typed(rng.normal(size=(n, width))) for width in (1, q))
        C = typed(rng.normal(size=(m, n)) if self.chance(0.6) else np.eye(m, n)) / scales
        matrices = self._dynamics(n), B, G, C
        return {"type": str(self.kind), **{k: M.astype(float) for k, M in zip("ABGC", matrices, strict=True)}}, matrices

    def _dynamics(self, n):
        rng = self.rng
        A = rng.normal(size=(n, n))
        A = (A - A.T) + 0.1 * A if self.chance(0.5) else A * (rng.random((n, n)) < 0.6)
        if self.continuous:
            A = (A - np.eye(n) * (np.linalg.eigvals(A).real.max() + rng.choice([0, 0.1, 1]))) * rng.choice([0.1, 1, 5])
        else:
            A[:, 0] *= self.chance(0.8)
            A *= rng.choice([0.5, 0.95, 1, 1.03]) / max(np.abs(np.linalg.eigvals(A)).max(), 0.1)
        return self.scales[:, None] * typed(A, 6) / self.scales

    def _limits(self, size, width):
        middle = self.rng.normal(size=size) * self.chance(0.3)
        return typed((middle - 1) * width), typed((middle + 1) * width)

    def _draw(self, limits):
        size = len(limits[0])
        share = self.rng.integers(0, 2, size) * 64 if self.chance(self.on_limits) else self.rng.integers(0, 65, size)
        return limits[0] + (limits[1] - limits[0]) * share.astype(object) / 64

    def _tick(self, tick):
        """The exact flow over one tick, and its integral."""
        term = flow = integral = typed(np.eye(len(self.A)))
        for j in range(1, 120):
            term = term @ self.A * tick / j
            flow, integral = flow + term, integral + term / (j + 1)
        return flow, integral * tick

    def run(self, steps):
        rng, n = self.rng, len(self.A)
        offset = typed(rng.normal(size=n) * rng.choice([1, 1, 1e7]), 9)
        prior = (offset - 1) * self.scales, (offset + int(rng.choice([1, 1, 10**9]))) * self.scales
        x = self._draw(prior)
        limits = {"sensor": self.v, "disturbance": self.w} | ({"prior": prior} if self.chance(0.6) else {})
        config = {key: {"lower": low.astype(float), "upper": high.astype(float)} for key, (low, high) in limits.items()}
        run = Run({"model": self.model, "filter": {"type": "guaranteed", "outliers": self.outliers}, **config})
        t, tick = Decimal(int(rng.choice([0, 1_700_000_000]))), Decimal(rng.choice(["0.003", "0.05"]))
        flow, integral = self._tick(tick) if self.continuous else (None, None)
        varies, even = self.kind == "linear" and self.chance(0.2), self.chance(0.5)
        for k in range(steps):
            u, A, C = typed(rng.normal(size=self.B.shape[1])), self.A, self.C
            sample = {"u": u} if len(u) else {}
            if varies:
                A, C = self._dynamics(n) * Decimal("0.5"), typed(rng.normal(size=C.shape)) / self.scales
                sample |= {"A": A, "C": C}
            if self.kind == "regression":
                C = typed(rng.normal(size=(1, n)) * (rng.random(n) < 0.8)) / self.scales
                sample["x"] = C[0]
            for _ in range(0 if not k else 1 if not self.continuous else 4 if even else rng.choice([0, 1, 3, 4, 12])):
                push = self.B @ u + self.G @ self._draw(self.w)
                x, t = (flow @ x + integral @ push, t + tick) if self.continuous else (A @ x + push, t)
            sample = {key: value.astype(float) for key, value in sample.items()}
            run.states.append(x)
            run.samples.append({"y": self._measure(C @ x, k), "t": float(t), **sample})
        return run

    def _measure(self, clean, k):
        y = (clean + self._draw(self.v)).astype(float)
        if self.outliers and k - self.faults[-self.outliers["max"]] >= self.outliers["window"] and self.chance(0.5):
            self.faults.append(k)
            y += self.rng.normal(size=len(y)) * self.rng.choice([1e-3, 0.1, 1, 1e3])
        return np.where(self.rng.random(len(y)) < self.lost, np.nan, y)
