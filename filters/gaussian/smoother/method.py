"""The smoother of `kalman` and `fault-tolerant`, on every model."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from filters.gaussian.blocks import Subsystem, split
from filters.gaussian.extended.method import needs_extension
from filters.gaussian.extended.start import subsystem_of
from filters.gaussian.plan import Faults
from filters.gaussian.smoother.chain import Piece, Writer
from filters.gaussian.smoother.faults import trial_of, verdicts
from filters.gaussian.smoother.fit import Fit, Fitter
from filters.gaussian.smoother.noise import Mask, persistences
from filters.gaussian.smoother.sweeps import Chain, Smoothed
from filters.gaussian.ud import UNBOUNDED
from filters.method import Smoother
from filters.model.problem import Problem
from filters.numerics.resolution import undithered
from filters.rows import ANOMALY, CAUSES, ESTIMATE, OK, PREDICTED, SPIKE, STATUS, STUCK, WARMUP, Array, Y

_LONGEST, _SHORTEST = 8192, 32  # rows of a piece
_NUMBERS = 1 << 21  # that a piece's tables should stay within
_NUDGE = 0.01  # the share of a change of R over which the slope of P is taken
_HIDDEN = 0.04  # the share of a learned noise that may be quick motion, which no sample can tell from it


class GaussianSmoother(Smoother):
    def __init__(self, problem: Problem, faults: Faults, robust: bool) -> None:
        extended = needs_extension(problem, faults)
        parts = [subsystem_of(problem)] if extended else split(problem, together=faults.as_published)
        if robust and problem.kind == "level" and parts[0].w_cov is None and not extended:
            parts = [_with_trends(part) for part in parts]
        self._problem = problem
        self._blocks = [_Block(problem, part, b, len(parts), faults, robust) for b, part in enumerate(parts)]
        writer = self._blocks[0].writer
        numbers = writer.start.size + writer.plan.n * (writer.plan.n + writer.plan.m + len(writer.sources))
        self.length = min(max(_NUMBERS // numbers, _SHORTEST), _LONGEST)

    def forward(self, rows: Array, out: Array, count: int) -> list[Array]:
        with np.errstate(all="ignore"):
            rows = self._usable(rows, out)
            return [array for block in self._blocks for array in block.forward(rows, out, count)]

    def backward(self, rows: Array, out: Array, note: list[Array]) -> None:
        m, size = self._problem.m, len(note) // len(self._blocks)
        with np.errstate(all="ignore"):
            usable = self._usable(rows, out)
            parts = [block.backward(usable, out, note[b * size :][:size]) for b, block in enumerate(self._blocks)]
        anomaly = 1 - np.prod([healthy for healthy, _ in parts], axis=0)
        measured = (~np.isnan(rows[:, Y : Y + m])).sum(axis=1)
        # A reading that was set aside keeps the filter's verdict.
        aside = (sum(used for _, used in parts) < measured) & (out[:, ANOMALY] >= anomaly)
        kept = aside & np.isin(out[:, STATUS], list(CAUSES))
        unknown = np.isinf(out[:, ESTIMATE + 3 * self._problem.n :]).any(axis=1)
        status = np.where(measured == 0, PREDICTED, np.where(anomaly > 0.5, SPIKE, np.where(unknown, WARMUP, OK)))
        out[:, STATUS] = np.where(kept, out[:, STATUS], status)
        out[:, ANOMALY] = np.where(aside, out[:, ANOMALY], np.where(measured, anomaly, np.nan))

    def _usable(self, rows: Array, out: Array) -> Array:
        """Without a stuck sensor's readings, and those of an autoregression that rest on a spike."""
        stuck, lags = out[:, STATUS] == STUCK, self._blocks[0].writer.plan.lags * self._blocks[0].robust
        rows = rows.copy() if lags or stuck.any() else rows
        y = rows[:, Y : Y + self._problem.m]
        for column in y.T if stuck.any() else ():
            own = np.flatnonzero(~np.isnan(column))
            repeats = np.append(True, column[own[1:]] == column[own[:-1]])
            column[own[stuck[own] & repeats[: len(own)]]] = np.nan
        for lag in range(1, 1 + lags):
            y[lag:][out[:-lag, ANOMALY] > 0.5] = np.nan
        return rows


class _Block:
    def __init__(self, problem: Problem, part: Subsystem, b: int, count: int, faults: Faults, robust: bool) -> None:
        self.writer, self.robust = Writer(problem, part, b, count, faults), robust
        self._jumps = bool(faults.recover_after) and (robust or part.w_cov is None)
        # The columns of its estimates, lower and upper bounds, and stds.
        self._parts = [slice(ESTIMATE + i * problem.n + b, ESTIMATE + (i + 1) * problem.n, count) for i in range(4)]
        self._belief, self._message = self.writer.start, self.writer.no_message()
        self._earlier: Fit | None = None

    def forward(self, rows: Array, out: Array, count: int) -> list[Array]:
        writer, hidden = self.writer, ((0, 0), (0, self.writer.plan.n - self.writer.shown))
        piece = Piece(writer, rows, self._belief, self._earlier is None)
        before = self._belief[:1] if self._earlier is None else self._earlier.path[-1:]
        path = np.vstack([before, np.pad(_filled(out[:, self._parts[0]]), hidden)])
        std = np.pad(np.nan_to_num(out[:, self._parts[3]], posinf=0.0), hidden)
        fitter = Fitter(piece, path, std, out[:, ANOMALY] > 0.5, self._earlier)
        fit = fitter.fit(self.robust, self._jumps)
        if count < len(rows):
            self._belief = piece.forward(_fitted(fitter.chain, fit), count)[0]
        self._earlier = fit.up_to(count)
        return [piece.belief, np.array(piece.starts), *self._earlier]

    def backward(self, rows: Array, out: Array, note: list[Array]) -> tuple[Array, Array]:
        """Writes its states into `out`. Gives each row's chance to be healthy, and how many channels were used."""
        writer, fit = self.writer, Fit(*note[2:])
        piece = Piece(writer, rows, note[0], bool(note[1]))
        chain = piece.write(fit.path, fit.std)
        learned, chain = np.isnan(chain.noise), _fitted(chain, fit)
        later = self._message.copy()
        found = piece.sweep(chain, False, self._message)
        too_short = learned.any() and piece.starts and np.isnan(fit.healthy[~np.isnan(chain.y)]).all()  # to learn
        if not too_short:
            allowed = _allowing_for_slow_errors(piece, chain, later, found, fit) if self.robust else found
            self._report(allowed, fit, learned & (fit.noise < np.inf), out)
        trial = trial_of(chain, found, fit.healthy, fit.prior)
        healthy, together = verdicts(writer.plans, trial, writer.together)[0][..., 0], writer.together > 0
        chance = healthy[:, ~together].prod(axis=1) * healthy[:, together].min(axis=1, initial=1)
        return chance, (~np.isnan(chain.y)).sum(axis=1)

    def _report(self, found: Smoothed, fit: Fit, learned: Mask, out: Array) -> None:
        """The bounds are x ± (quantile · std + what bias can do). Where they are infinite, the filter's stand."""
        writer, plan, quantile = self.writer, self.writer.plan, self.writer.plan.quantile
        mean, variance, bias = (array[:, : writer.shown] for array in found[:3])
        if learned.any():
            from scipy.special import stdtrit

            freedom = np.where(learned, 1 - found.spread / fit.noise, 0).sum(axis=0)[learned.any(axis=0)].min()
            quantile = stdtrit(max(freedom, 1), NormalDist().cdf(quantile))
        for i in range(plan.values):
            if len(own := np.flatnonzero(learned[:, i])) and writer.learns_disturbance:
                variance[:, i] += _HIDDEN * np.interp(np.arange(len(mean)), own, fit.healthy[own, i])
            if fit.steps[i] and (taken := ~np.isnan(found.residual[:, i] + fit.healthy[:, i])).any():
                variance[:, i] += undithered(fit.steps[i], np.median(fit.healthy[taken, i]))
        std, periods = np.sqrt(np.where(variance < UNBOUNDED, variance, np.inf)), writer.periods[: writer.shown]
        reach = quantile * std + bias * (1 + np.abs(mean[:, : plan.lags]).sum(axis=1, keepdims=True))
        mean = np.where(periods > 0, mean % periods % periods, mean) if periods.any() else mean
        known = np.isfinite(mean) & (reach < np.inf)
        for part, values in zip(self._parts, (mean, mean - reach, mean + reach, std), strict=True):
            np.copyto(out[:, part], values, where=known)


def _allowing_for_slow_errors(piece: Piece, chain: Chain, later: Array, found: Smoothed, fit: Fit) -> Smoothed:
    """P += (τ − 1) R ∂P/∂R, where τ is the persistence of the errors. One more sweep gives the slope.

    Not for Kalman's smoother, whose residuals also follow one another around each spike that it takes.
    """
    excess = persistences(found, fit.healthy, trusted=fit.noise < 2 * fit.healthy) - 1
    if not excess.any():
        return found
    nudged = piece.sweep(chain._replace(noise=chain.noise * (1 + _NUDGE * excess)), False, later)
    return found._replace(variance=found.variance + np.fmax(nudged.variance - found.variance, 0) / _NUDGE)


def _with_trends(levels: Subsystem) -> Subsystem:
    """Gives each a hidden slope, which is not known at first and has a disturbance of its own."""
    n, block = len(levels.A), levels.with_slopes()
    x_cov = block.x_cov + np.diag(np.repeat([0, np.inf], n))
    return replace(block, G=np.eye(2 * n), w_mean=np.pad(block.w_mean, (0, n)), x_cov=x_cov)


def _fitted(chain: Chain, fit: Fit) -> Chain:
    return chain._replace(noise=fit.noise, shares=fit.shares, jumps=fit.jumps)


def _filled(estimates: Array) -> Array:
    """A state that is not known yet is taken to be as it is first known."""
    unknown = np.isnan(estimates)
    if not unknown.any():
        return estimates
    later = np.minimum.accumulate(np.where(unknown, len(estimates) - 1, np.arange(len(estimates))[:, None])[::-1])[::-1]
    return np.nan_to_num(np.take_along_axis(estimates, later, axis=0))
