"""Random runs that keep to their stated bounds and to nothing else, with the truth in 80-digit decimals.

The noise mostly sits exactly on its limits, so that the truth lies on the edge of the exact set, where a bound that
is too narrow by one rounding error misses it. Some runs break their bounds once, to try the set that follows.
"""

import decimal
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

KINDS = ("linear", "linear", "continuous", "kinematic", "regression", "autoregression")
_SIZES = {1: 0.15, 2: 0.4, 3: 0.26, 4: 0.1, 5: 0.04, 6: 0.04, 12: 0.01}  # how often each number of states comes
_PRECISE = decimal.Context(prec=80)


@dataclass
class Run:
    config: dict
    states: np.ndarray
    columns: dict  # the arguments of `update_many`
    broken_at: int | None  # the one step that does not keep to the configuration


def typed(values, digits=3):
    """Short decimals, as a user would type them."""
    decimals = [Decimal(f"{value:.{digits}g}") for value in values.ravel().tolist()]
    return np.array(decimals, object).reshape(values.shape)


def hostile_run(seed, steps=None, most_states=12):
    """Without `steps`, a run is the longer the cheaper its steps are."""
    with decimal.localcontext(_PRECISE):
        maker = _Maker(np.random.default_rng(seed), most_states)
        return maker.run(steps or (60 if maker.outliers or len(maker.A) > 4 else 300))


def promised(run, result):
    """The steps that are labelled guaranteed, but for those between a broken bound and the conflict that shows it."""
    steps = np.arange(len(result))
    unnoticed = (steps >= (len(steps) if run.broken_at is None else run.broken_at)) & (result.conflicts == 0)
    return (result.bounds == "guaranteed") & ~unnoticed


def smoothing_misses(run, smoothed):
    """A broken bound that no conflict shows may narrow any row wrongly, so such a run promises nothing."""
    return misses(run, smoothed) if run.broken_at is None or smoothed.conflicts[-1] else 0


def false_conflicts(run, result):
    if run.broken_at is None:
        return int(result.conflicts[-1])
    return int(max(result.conflicts[run.broken_at - 1], result.conflicts[-1] - 1))


def misses(run, result):
    """How many true states lie outside of promised bounds, read as floats or as the shortest decimals."""
    truth = run.states
    rounded = truth.astype(float)
    close = ~((result.lower < np.nextafter(rounded, -np.inf)) & (np.nextafter(rounded, np.inf) < result.upper))
    close &= promised(run, result)[:, None]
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
        self.scales = typed(
            10.0 ** (rng.integers(-6, 7, n) * rng.choice([1, 1, 1, 5])) if self.chance(0.3) else np.ones(n)
        )
        self.continuous, self.lagged = self.kind in ("continuous", "kinematic"), self.kind == "autoregression"
        self.tick = Decimal(rng.choice(["0.003", "0.05"]))
        self.ticks_off = int(rng.choice([1, 3])) if self.continuous and self.chance(0.4) else 0
        self.model, (self.A, self.B, self.G, self.C) = self._matrices(
            min(n, 3) if self.kind == "kinematic" else n, m, q
        )
        self.w = self._limits(self.G.shape[1], rng.choice([0, 1e-4] if self.lagged else [0, 1e-4, 1e-2, 1]))
        self.v = self._limits(len(self.C), rng.choice([0, 1e-3, 0.1, 0.1, 1, 1]))
        self.on_limits, self.lost = rng.choice([1, 1, 0.5, 0]), rng.choice([0, 0, 0.1, 0.6])
        self.outliers = {"max": int(rng.integers(1, 3)), "window": int(rng.integers(4, 15))}
        self.outliers = self.outliers if n <= 4 and self.chance(0.5 if self.lagged else 0.08) else None
        self.constant = n + self.G.shape[1] <= min(most_states, 6) and self.chance(0.1)
        self.bias, self.resolution = (
            typed(rng.choice([0, 0.002, 0.05, 5], len(self.C)) * self.chance(0.25)) for _ in range(2)
        )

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
        if self.lagged:
            self.scales, eye = typed(np.full(n, 0.9 / n)), typed(np.eye(n))
            return {"type": "autoregression", "order": int(n)}, (eye, eye[:, :0], eye, eye[:1])
        B, G = (scales[:, None] * typed(rng.normal(size=(n, width))) for width in (int(not self.ticks_off), q))
        C = typed(rng.normal(size=(m, n)) if self.chance(0.6) else np.eye(m, n)) / scales
        matrices = self._dynamics(n), B, G, C
        if self.chance(0.15):  # two blocks, until a sample's own matrices join them
            sides = [np.arange(size) % 2 for size in (n, q, m)]
            A, G, C = (M * (sides[i][:, None] == sides[j]) for M, i, j in ((matrices[0], 0, 0), (G, 0, 1), (C, 2, 0)))
            matrices = A, B, G, C
        given = {key: M.astype(float) for key, M in zip("ABGC", matrices, strict=True) if M.size}
        return {"type": str(self.kind), **given}, matrices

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

    def _start(self):
        """A first state, and the configuration."""
        offset = typed(self.rng.normal(size=len(self.A)) * self.rng.choice([1, 1, 1e7]), 9)
        prior = (offset - 1) * self.scales, (offset + int(self.rng.choice([1, 1, 10**9]))) * self.scales
        if self.lagged:
            prior = -self.scales, self.scales
        time_error = float(self.ticks_off * self.tick)
        needs_prior = time_error * np.abs(np.linalg.eigvals(np.abs(self.A.astype(float)))).max() > 0.1
        limits = {"sensor": self.v, "disturbance": self.w} | (
            {"prior": prior} if needs_prior or self.chance(0.6) else {}
        )
        config = {key: {"lower": low.astype(float), "upper": high.astype(float)} for key, (low, high) in limits.items()}
        config["disturbance"]["constant"] = bool(self.constant)
        config["sensor"] |= {"bias": self.bias.astype(float), "resolution": self.resolution.astype(float)}
        return self._draw(prior), config | {
            "model": self.model,
            "time_error": time_error,
            "filter": {"type": "guaranteed", "outliers": self.outliers},
        }

    def _extras(self, steps):
        """What each sample brings beside y and t."""
        rng, n = self.rng, len(self.A)
        extras = {"u": typed(rng.normal(size=(steps, 1)))} if self.B.size else {}
        if self.kind == "regression":
            extras["x"] = typed(rng.normal(size=(steps, n)) * (rng.random((steps, n)) < 0.8)) / self.scales
        if self.chance(0.1):
            extras["bound"] = typed(rng.choice([0, 0.01, 0.3, 50], (steps, len(self.C))))
        if self.kind == "linear" and self.chance(0.2):
            extras["A"] = np.array([self._dynamics(n) / 2 for _ in range(8)])[rng.integers(8, size=steps)]
            extras["C"] = typed(rng.normal(size=(steps, *self.C.shape))) / self.scales
            for key in "BG":
                extras[key] = self.scales[:, None] * typed(rng.normal(size=(steps, *getattr(self, key).shape)))
            for key in "ABCG":
                extras[key][: steps // 8] = getattr(self, key)
        return extras

    def run(self, steps):
        rng, (x, config), extras = self.rng, self._start(), self._extras(steps)
        ticks = rng.choice([1] if not self.continuous else [4] if self.chance(0.5) else [0, 1, 3, 4, 12], steps)
        ticks[0], ticks[steps // 2] = 0, 400 if self.continuous and self.chance(0.2) else ticks[-1]
        broken_at = int(rng.integers(1, steps // 2)) if self.chance(0.3) else None
        path, stated = self._path(x, ticks, extras), ticks.cumsum()
        taken = np.maximum(stated + self.ticks_off * rng.choice([-1, -1, 0, 1, 1], steps), 0)
        ys = np.array(self._readings(path[taken, : len(x)], extras), float)
        self._spoil(ys)
        if broken_at:
            ys[broken_at] += rng.normal(size=ys.shape[1]) * rng.choice([1, 1e3, 1e12])
        times = int(rng.choice([0, 1_700_000_000])) + stated.astype(object) * self.tick
        columns = {key: np.array(value, float) for key, value in {"ys": ys, "t": times, **extras}.items()}
        return Run(config, path[stated], columns, broken_at)

    def _path(self, x, ticks, extras):
        """The state at every tick, and at a few after the last sample."""
        A, integral = self._tick(self.tick) if self.continuous else (self.A, typed(np.eye(len(x))))
        B, G, held = integral @ self.B, integral @ self.G, self._draw(self.w)
        owners = np.append(np.arange(len(ticks)).repeat(ticks), [len(ticks) - 1] * self.ticks_off).astype(int)
        pushes, path = self._stream(lambda: held if self.constant else self._draw(self.w), len(owners)), [x]
        for k in owners:
            A, B, G = (extras[key][k] for key in "ABG") if "A" in extras else (A, B, G)
            path.append(A @ path[-1] + (B @ extras["u"][k] if B.size else 0) + G @ next(pushes))
        return np.array([np.append(x, held) for x in path] if self.constant else path)

    def _readings(self, states, extras):
        """An autoregression's values follow from its true ones, which no bias, rounding or fault has touched."""
        errors, bias = self._stream(lambda: self._draw(self.v), len(states)), self._draw((-self.bias, self.bias))
        lags, readings = typed(self.rng.normal(size=len(self.A)) * 100), []
        for k, x in enumerate(states):
            C = extras["C"][k] if "C" in extras else extras["x"][k] if "x" in extras else self.C
            error = self._draw((-extras["bound"][k], extras["bound"][k])) if "bound" in extras else next(errors)
            y = (lags if self.lagged else C) @ x + error
            lags = np.append(y[:1], lags[:-1])
            readings.append(
                [step * round(it / step) if step else it for it, step in zip(y + bias, self.resolution, strict=True)]
            )
        return readings

    def _stream(self, draw, count):
        """Random picks from a few draws, which is much faster than drawing each."""
        draws = [draw() for _ in range(32)]
        return (draws[i] for i in self.rng.integers(32, size=count).tolist())

    def _spoil(self, ys):
        """Make samples faulty, as often as is allowed, and lose some."""
        faults = [-np.inf] * 2
        for k in range(len(ys) if self.outliers else 0):
            if k - faults[-self.outliers["max"]] >= self.outliers["window"] and self.chance(0.5):
                faults.append(k)
                ys[k] += self.rng.normal(size=ys.shape[1]) * self.rng.choice([1e-3, 0.1, 1, 1e3])
        ys[self.rng.random(ys.shape) < self.lost] = np.nan
