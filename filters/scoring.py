"""Scores estimates against true values: their error, and how often each kind of bounds held."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.errors import ConfigError
from filters.model.problem import Problem
from filters.results import Estimates
from filters.rows import WORTHS, Array


class Errors:
    """Running moments of each column. NaN does not count."""

    def __init__(self, width: int) -> None:
        self.count, self._sum, self._squares, self.largest = np.zeros((4, width))

    def add(self, errors: Array) -> None:
        known = np.where(np.isfinite(errors), errors, 0.0)
        self.count += np.isfinite(errors).sum(axis=0)
        self._sum += known.sum(axis=0)
        self._squares += np.square(known).sum(axis=0)
        self.largest = np.maximum(self.largest, np.abs(known).max(axis=0, initial=0.0))

    @property
    def mean(self) -> Array:
        return np.asarray(self._sum / np.maximum(self.count, 1))

    @property
    def rms(self) -> Array:
        return np.asarray(np.sqrt(self._squares / np.maximum(self.count, 1)))


class Label(NamedTuple):
    """Of the steps with a true value and finite bounds of one worth, for each reference."""

    widths: Errors
    misses: Array


class Score:
    """The references are the true values of the channels, without the sensor's error, or else those of the states."""

    def __init__(self, problem: Problem, references: int) -> None:
        by_matrix = problem.measurement is None and not problem.nonlinear and problem.kind != "autoregression"
        self.of_channels = by_matrix and references == problem.m
        if not self.of_channels and not (references == problem.n or (references < problem.n and not by_matrix)):
            channels = f"one for each channel ({problem.m}), or " * by_matrix
            raise ConfigError(
                "", f"{references} references do not fit; give {channels}one for each state ({problem.n})"
            )
        self._C = problem.system.C if self.of_channels else np.eye(references, problem.n)
        self._periods = periods_of(problem, self._C)
        self.steps = np.zeros(references)  # that have a true value
        self.errors, self.raw_errors = Errors(references), Errors(references)
        self.labels = {worth: Label(Errors(references), np.zeros(references)) for worth in WORTHS}

    def add(self, run: Estimates, ys: Array, truth: Array, x: Array | None = None) -> NDArray[np.bool_]:
        """Where the bounds missed. `x` has each step's regressors."""
        C = x[:, None] if x is not None and self.of_channels else self._C
        if run.late is not None:  # the estimate is of a later moment than the sample
            truth = np.where(np.isnan(run.late)[:, None], truth, np.nan)
        with np.errstate(invalid="ignore", over="ignore"):
            # min and max of c·x over the box of the states' bounds
            ends = [np.where(C == 0, 0.0, C * part[:, None]) for part in (run.lower, run.upper, run.estimate)]
            lower, upper = np.minimum(*ends[:2]).sum(axis=2), np.maximum(*ends[:2]).sum(axis=2)
            self.steps += np.isfinite(truth).sum(axis=0)
            self.errors.add(wrapped(ends[2].sum(axis=2) - truth, self._periods))
            if self.of_channels:
                self.raw_errors.add(wrapped(ys - truth, self._periods))
            nearest = np.where(
                self._periods > 0, (lower + upper) / 2 + wrapped(truth - (lower + upper) / 2, self._periods), truth
            )
            widths = np.where(np.isfinite(truth), upper - lower, np.nan)
            missed: NDArray[np.bool_] = (nearest < lower) | (nearest > upper)
            for worth, label in self.labels.items():
                steps = run.bounds == worth
                label.widths.add(np.where(missed & np.isinf(widths), 0.0, widths)[steps])
                label.misses[:] += missed[steps].sum(axis=0)
        return missed


def periods_of(problem: Problem, C: Array) -> Array:
    """Of each row of C x that is just one periodic state, and else 0."""
    return np.asarray((C == 1) @ problem.system.periods * (np.count_nonzero(C, axis=1) == 1))


def wrapped(differences: Array, periods: Array) -> Array:
    """The short way round, in each column that has a period."""
    turn = np.where(periods > 0, periods, 1.0)
    return np.asarray(differences - np.where(periods > 0, turn * np.round(differences / turn), 0.0))
