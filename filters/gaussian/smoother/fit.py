"""Fits a chain's variances to its samples, in rounds: a sweep each way, and then what that says of each variance."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from filters.gaussian.bank import PRIOR_SAMPLES
from filters.gaussian.layout import COUNTED, GRIDDED
from filters.gaussian.smoother import faults, jumps, noise
from filters.gaussian.smoother.chain import Piece, residuals
from filters.gaussian.smoother.sweeps import Smoothed
from filters.rows import Array

_ROUNDS = 24
_CLOSING = 3  # the last rounds, in which no jump comes or goes
_RIVALS = 2  # steps to each side within which only the best new explanation of a surprise is taken
_REACH = 200  # steps by which a jump can move in one round, beyond `recover_after`
_SETTLED = 0.01  # standard deviations by which no estimate moves any more
_SPIKE_FIRST = 1.01  # at the end of a recording a spike and a step look alike, and the spike is taken
_FEWEST = 2  # samples of a channel, from which no noise can be learned
_RETURNS = 0.25  # a second jump that leaves less than this share of the first has undone it
_STUB = 3  # samples, fewer than which are no step at the end of a recording
_OFF = 4.0  # a channel of a rejected row starts as a fault if its squared residual is this many variances


class Fit(NamedTuple):
    """All that the way back needs of a piece, beside its rows."""

    path: Array  # for each step, and first for the one before
    # For each step:
    std: Array
    healthy: Array  # R
    noise: Array
    shares: Array
    jumps: Array
    # For each channel:
    prior: Array  # of the hypotheses
    steps: Array  # of the readings
    latest: Array  # R, where it is learned

    def up_to(self, count: int) -> "Fit":
        return Fit._make([self.path[: count + 1], *(array[:count] for array in self[1:6]), *self[6:]])


class Fitter:
    """One piece of one block. It starts from the filter's own path, and from the rows that the filter `rejected`."""

    def __init__(self, piece: Piece, path: Array, std: Array, rejected: noise.Mask, earlier: Fit | None) -> None:
        writer, plan = piece.writer, piece.writer.plan
        self._piece, self._path, self._std, self._plan = piece, path, std, plan
        self.chain = chain = piece.write(path, std)
        self._measured = measured = ~np.isnan(chain.y)
        believed, readings = measured & ~rejected[:, None], writer.readings(piece.rows)
        self._rejected, self._learned = rejected, measured & np.isnan(chain.noise)
        self._healthy, self._steps = chain.noise.copy(), np.nan_to_num(writer.resolution)
        self._latest = np.full(plan.m, np.nan) if earlier is None else earlier.latest.copy()
        if self._learned.any():
            self._steps = noise.steps_of(readings, believed, writer.resolution)
            self._floor = noise.floor(readings, believed, self._steps)
            guess = np.where(believed.sum(axis=0) > _FEWEST, noise.first_noise(chain, path, believed), self._latest)
            if plan.noises and not writer.learns_disturbance:
                self._floor = np.maximum(self._floor, noise.echoed_noise(chain, path, believed, guess))
            self._healthy[self._learned] = np.maximum(guess, self._floor)[self._learned]
        self._shares = None
        if writer.learns_disturbance and earlier and believed.sum() <= _FEWEST:
            chain.shares[:] = earlier.shares[-1]
        elif writer.learns_disturbance:
            self._shares = noise.first_shares(chain, path, writer.sources, writer.shown, believed)
            chain.shares[:] = self._shares[:, writer.sources]
        self._faulty = rejected[:, None] & (residuals(chain, path[1:]) ** 2 > _OFF * self._healthy)
        faults_of_each = np.outer(self._faulty.sum(axis=0), np.ones(plan.hypotheses - 1) / (plan.hypotheses - 1))
        self._prior = self._prior_from(np.column_stack([(measured & ~self._faulty).sum(axis=0), faults_of_each]))

    def fit(self, robust: bool, jumping: bool) -> Fit:
        """A filter that is not `robust` takes every sample, but does not learn its noise from the faulty ones."""
        chain, learning = self.chain, self._learned.any() or self._shares is not None
        judging = robust or learning
        chain.noise[:] = np.where(np.isnan(self._healthy) | (self._faulty & judging), np.inf, self._healthy)
        before = self._path[1:]
        for left in reversed(range(_ROUNDS if judging or self._piece.writer.bends else 0)):
            found = self._piece.sweep(self.chain, scores=jumping or self._shares is not None)
            leverage = found.spread / self.chain.noise
            changed = judging and self._judge(found, jumping, closing=left < _CLOSING)
            if learning:
                self._learn(found, leverage)
            if self._piece.writer.bends:
                self._follow(found)
            if not (changed or learning or ((found.mean - before) ** 2 > _SETTLED**2 * found.variance).any()):
                break
            before = found.mean
        chain = self.chain
        weighed = chain.noise if robust else np.where(np.isnan(self._healthy), np.inf, self._healthy)
        for i in np.flatnonzero(self._learned.any(axis=0)):
            self._latest[i] = self._healthy[self._learned[:, i], i][-1]
        by_step = self._path, self._std, self._healthy, weighed, chain.shares, chain.jumps
        return Fit(*by_step, self._prior, self._steps, self._latest)

    def _judge(self, found: Smoothed, jumping: bool, closing: bool) -> bool:
        """True if a jump has come or gone."""
        chain, writer, had = self.chain, self._piece.writer, self.chain.jumps > 0
        trial = faults.trial_of(chain, found, self._healthy, self._prior)
        surprise = np.nan_to_num(trial.innovation**2 / (trial.spread + trial.noise)) * ~self._faulty
        spikes, shifts = surprise.max(axis=1) * _SPIKE_FIRST, chain.jumps
        best = _best_nearby(spikes)
        if jumping:
            shifts = chain.jumps * found.slope[:, -self._plan.n :]
            best = self._revise_jumps(found, best, closing)
            jumps.relocate(writer.plans, chain, shifts, trial, _REACH + self._plan.recover_after * self._plan.m)
        posterior, weighed = faults.verdicts(writer.plans, trial, writer.together)
        faulty = posterior[..., 0] < 0.5
        wait = faulty & ~self._faulty & (spikes < best)[:, None]
        chain.noise[:] = np.where(wait, chain.noise, np.where(np.isnan(weighed), np.inf, weighed))
        self._faulty = faulty & ~wait
        if jumping and not closing:
            self._drop_stubs()
            self._drop_bursts(shifts)
        self._prior = self._prior_from(np.einsum("kih,ki->ih", posterior, self._measured.astype(float)))
        return bool((had != (chain.jumps > 0)).any())

    def _revise_jumps(self, found: Smoothed, best: Array, closing: bool) -> Array:
        """Adds those that beat the `best` spike nearby, and drops each step's weakest if it does not pay.

        Gives the best score near each step, of either kind.
        """
        chain, had = self.chain, self.chain.jumps > 0
        (scores, variances), least = jumps.evidence(chain, found), jumps.threshold(chain)
        # Over a gap all steps tie. The filter rejects what follows a step, so the first of them wins.
        fresh = np.where(had | (scores < least), 0.0, scores).max(axis=1) * np.linspace(1, 1 - 1e-3, len(best))
        best = np.maximum(best, _best_nearby(fresh))
        come = ~had & (scores >= least) & (fresh >= best)[:, None]
        go = had & (scores < least) & (scores == np.where(had, scores, np.inf).min(axis=1, keepdims=True))
        chain.jumps[:] = np.where(had if closing else come | (had & ~go), variances, 0.0)
        return best

    def _drop_stubs(self) -> None:
        """A sample or two that a jump parts from all the rest, at either end, can be judged by nothing but that."""
        chain, places = self.chain, np.flatnonzero(self.chain.jumps.any(axis=1))
        taken = np.asarray((self._measured & ~self._faulty).any(axis=1))
        ends = [(last, slice(last, None)) for last in places[-1:]]
        ends += [(first, slice(first)) for first in places[:1] if self._piece.starts]
        for place, stub in ends:
            if 0 < taken[stub].sum() < min(self._plan.recover_after, _STUB):
                chain.jumps[place], chain.noise[stub], self._faulty[stub] = 0.0, np.inf, self._measured[stub]

    def _drop_bursts(self, shifts: Array) -> None:
        """A short run that the filter doubted, and after which the state jumps back, was a burst of faults."""
        chain, places = self.chain, np.flatnonzero(shifts.any(axis=1))
        for first, last in itertools.pairwise(places.tolist()):
            run = slice(first, last)
            away, back = shifts[[first, last]] @ chain.H[first, :, : self._plan.n].T
            returns = self._measured[first] & (np.abs(away + back) < _RETURNS * np.abs(away))
            if (
                returns.any()
                and self._measured[run, returns].sum(axis=0).max() < self._plan.recover_after
                and self._rejected[run].any()
            ):
                chain.jumps[[first, last]], chain.noise[run, returns] = 0.0, np.inf
                self._faulty[run, returns] = self._measured[run, returns]

    def _prior_from(self, counts: Array) -> Array:
        """For each channel, given how often each hypothesis held."""
        first: Array = self._plan.prior[: self._plan.hypotheses]
        counts = counts * (self._plan.prior_from in (COUNTED, GRIDDED)) + PRIOR_SAMPLES * first
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    def _learn(self, found: Smoothed, leverage: Array) -> None:
        chain, sources = self.chain, self._piece.writer.sources
        if self._shares is not None:
            self._shares = noise.next_shares(chain, found, sources, self._shares)
            chain.shares[:] = self._shares[:, sources]
        if self._learned.any():
            trust = np.where(self._learned, np.nan_to_num(self._healthy / chain.noise), 0.0)
            healthy = np.maximum(noise.next_noise(found, self._healthy, trust, leverage), self._floor)
            np.divide(healthy, trust, out=chain.noise, where=trust > 0)
            self._healthy = np.where(self._learned, healthy, self._healthy)

    def _follow(self, found: Smoothed) -> None:
        """A step of Gauss and Newton: the tangents are taken along the smoothed path."""
        known, old = np.isfinite(found.mean + found.variance), self.chain
        self._path = np.vstack([self._path[:1], np.where(known, found.mean, self._path[1:])])
        tangents = self._piece.write(self._path, self._std)
        self.chain = tangents._replace(noise=old.noise, shares=old.shares, jumps=old.jumps)


def _best_nearby(scores: Array) -> Array:
    """A surprise also shows in the steps around it, so only its likeliest explanation is taken in one round."""
    best: Array = sliding_window_view(np.pad(scores, _RIVALS), 2 * _RIVALS + 1).max(axis=1)
    return best
