"""One set for a whole model: its independent blocks, each in the kind of set that suits its size."""

import numpy as np
from numpy.typing import NDArray

from filters.errors import ConfigError
from filters.guaranteed.flows import Flow
from filters.guaranteed.outliers import Allowance, TolerantWindow
from filters.guaranteed.record import BLIND, CONFLICT, LOWER, UPPER, record_shape
from filters.guaranteed.sets import Box, Polygon, StateSet, carve, size_of
from filters.guaranteed.start import Start
from filters.guaranteed.steps import Indices, publish, write_steps
from filters.guaranteed.window import Window
from filters.model.problem import Problem
from filters.numerics.rounding import INF
from filters.rows import ANOMALY, ESTIMATE, Array

MOST_COUPLED = 32  # states in one block

_BUFFER = 32_768  # floats, for the records of the rows that are taken in one go
_STEPS, _JOINED = range(2)  # the head of the memory: samples so far, and whether one has coupled the blocks


class Model:
    """A problem as `write_steps` takes it."""

    def __init__(self, problem: Problem, disturbance: Array) -> None:
        system, at = problem.system, problem.columns
        self.problem = problem
        self.usual = np.concatenate(
            [np.zeros(at.C), *(part.ravel() for part in (system.C, system.A, system.B, system.G))]
        )
        self.layout = np.array(
            [problem.n, problem.m, problem.p, problem.q, at.lower, at.upper, at.u, at.C, at.A, at.B, at.G]
        )
        middle = 0.5 * disturbance[0] + 0.5 * disturbance[1]
        radius = np.maximum(disturbance[1] - middle, middle - disturbance[0])
        self.noise = np.array([middle, np.where(radius > 0, np.nextafter(radius, INF), 0.0)])
        self.inputs = np.flatnonzero(radius > 0)
        kind = problem.setup.model.type
        self.exact, self.varies = kind not in ("linear", "continuous"), kind == "linear"
        self.still = not system.continuous and self.exact and not (problem.constants or disturbance.any())

    def split(self) -> tuple[Indices, Indices]:
        """For each state and each channel, the first state of its block."""
        system, n = self.problem.system, self.problem.n
        seen = (system.C != 0) | self.problem.has_regressors
        ties = np.vstack([(system.A != 0) | np.eye(n, dtype=bool), seen, system.G.T[self.inputs] != 0])
        labels = np.arange(n)
        for tie in ties[ties.sum(axis=1) > 1]:
            labels[np.isin(labels, labels[tie])] = labels[tie].min()
        return labels, labels[seen.argmax(axis=1)]


class Block:
    def __init__(self, model: Model, states: Indices, channels: Indices, allowance: Allowance | None) -> None:
        problem, n, m = model.problem, len(states), len(channels)
        system, self._model, self.states, self._channels = problem.system, model, states, channels
        whole = model.varies and n == problem.n
        self.inputs = model.inputs if whole else model.inputs[system.G[np.ix_(states, model.inputs)].any(axis=0)]
        self._flow = None
        if system.continuous:
            H = (system.G[states] * model.noise[1])[:, self.inputs]
            accuracy = (problem.sensor.upper - problem.sensor.lower)[channels] / 2
            self._flow = Flow(system.A[np.ix_(states, states)], H, system.C[np.ix_(channels, states)], accuracy)
        generators = self._flow.generators if self._flow else len(self.inputs)
        self.set = _set_for(n, m, generators, allowance, problem.period)
        self._start = Start(n, m, generators, allowance, needed=not isinstance(self.set, Box))
        self.size = size_of(self.set.shapes) + size_of(self._start.shapes)
        shape = record_shape(n, m, generators)
        self.steps = np.empty((min(max(_BUFFER // (shape[0] * shape[1]), 1), 512), *shape))

    def attach(self, memory: Array) -> None:
        own, kept = carve(memory, [(size_of(self.set.shapes),), (size_of(self._start.shapes),)])
        self.set.attach(own)
        self._start.attach(kept)

    def run(self, rows: Array, opening: bool, first: bool, out: Array) -> int:
        """`opening` says that the set has taken no step yet, and `first` that no other block has had these rows."""
        model, steps = self._model, self.steps[: len(rows)]
        still = len(rows) if model.still else int(opening)
        write_steps(
            rows, model.usual, model.layout, self.states, self._channels, self.inputs, model.noise, model.exact, still,
            steps,
        )  # fmt: skip
        if self._flow:
            self._flow.integrate(rows, steps)
        taken = self._take(steps, opening)
        publish(steps, self.states, model.problem.n, first, out)
        return taken

    def _take(self, steps: Array, opening: bool) -> int:
        """How many steps come before the first conflict."""
        done = 0
        while done < len(steps):
            waiting = self._start.waiting.item() or (opening and not done and self._start.wants(self.set.box))
            count, outcome = self.set.run(steps[done : done + 1] if waiting else steps[done:] if done else steps)
            if outcome == CONFLICT:
                return done + count
            done += count + (outcome == BLIND)
            if (waiting or outcome == BLIND) and not self._note(steps[done - 1], outcome == BLIND):
                return done - 1
        return done

    def _note(self, step: Array, blind: bool) -> bool:
        """Hand a step to the start. False if that brings a conflict to light."""
        if not (found := self._start.note(step, blind)):
            return True
        box, again = found
        again[:, LOWER] = 0.0
        self.set.restart(box)
        if (box[0] > box[1]).any() or self._take(again, True) < len(again):
            return False
        step[LOWER], step[UPPER, :-2] = again[-1, LOWER], again[-1, UPPER, :-2]
        return True


def _set_for(n: int, m: int, generators: int, allowance: Allowance | None, period: float | None) -> StateSet:
    if allowance:
        return TolerantWindow(n, m, generators, allowance)
    if n == 1 or n > MOST_COUPLED:
        return Box(n, period)
    return Polygon(m, generators) if n == 2 else Window(n, m, generators)


class Tracker:
    """All that changes lies in `memory`, so a tracker is copied, or set back after a conflict, by copying that."""

    def __init__(self, model: Model, allowance: Allowance | None) -> None:
        problem, (labels, channel_labels) = model.problem, model.split()
        if np.bincount(labels).max() > MOST_COUPLED:
            raise ConfigError("model", _TOO_LARGE.format(np.bincount(labels).max()))
        self._model, self._allowance = model, allowance
        self._apart = self._joined = [
            Block(model, np.flatnonzero(labels == label), np.flatnonzero(channel_labels == label), allowance)
            for label in np.unique(labels)
        ]
        self._coupling = np.empty(0, np.int64)
        if model.varies and len(self._apart) > 1:  # a sample's own matrices may tie the blocks together
            if allowance and problem.n > MOST_COUPLED:
                raise ConfigError("filter.outliers", f"is for a 'linear' model of at most {MOST_COUPLED} states")
            self._joined = [Block(model, np.arange(problem.n), np.arange(problem.m), allowance)]
            self._coupling = np.flatnonzero(self._ties(labels, channel_labels))
        head = 2 + (allowance.faults if allowance else 0)  # ends in the latest samples that were proved faulty
        self._sizes = [head + sum(block.size for block in blocks) for blocks in (self._apart, self._joined)]
        self.memory = np.zeros(max(self._sizes))
        self._faults = self.memory[2:head]
        for blocks in (self._apart, self._joined):
            for block, part in zip(blocks, carve(self.memory[head:], [(b.size,) for b in blocks]), strict=True):
                block.attach(part)
        self.most_rows = min(len(block.steps) for block in self._apart + self._joined)

    def _ties(self, labels: Indices, channel_labels: Indices) -> NDArray[np.bool_]:
        """Which entries of a row, if not zero, reach from one block into another."""
        problem = self._model.problem
        foreign = np.zeros((problem.n, problem.q), bool)
        foreign[:, self._model.inputs] = True
        for block in self._apart:
            foreign[np.ix_(block.states, block.inputs)] = False
        parts = [channel_labels[:, None] != labels, labels[:, None] != labels, np.zeros(problem.n * problem.p), foreign]
        return np.concatenate([np.zeros(problem.columns.C), *(part.ravel() for part in parts)]) > 0

    @property
    def blocks(self) -> list[Block]:
        return self._joined if self.memory.item(_JOINED) else self._apart

    def restart(self, box: Array) -> None:
        self.memory[:] = 0.0
        for block in self._apart:
            block.set.restart(box[:, block.states])

    def _rehearse_joining(self) -> None:
        """Have the kernels of the joined block compiled at the start, and not at the sample that needs them."""
        if self._joined is not self._apart:
            before = self.memory.copy()
            self._join()
            self.memory[:] = before

    def hull(self) -> Array:
        box = np.empty((2, self._model.problem.n))
        for block in self.blocks:
            box[:, block.states] = block.set.box
        return box

    def run(self, rows: Array, out: Array) -> int:
        """Take up to `most_rows` rows, and fill in their bounds and anomaly. Gives how many come before a conflict.

        If that is not all of them, the tracker is as it was before the call.
        """
        if not self.memory.item(_STEPS):
            self._rehearse_joining()
        used = self.memory if len(self._coupling) and rows.shape[1] > self._coupling[0] else self._used()
        before = used.copy()
        taken = self._advance(rows, out)
        if taken < len(rows):
            used[:] = before
        return taken

    def _used(self) -> Array:
        return self.memory[: self._sizes[int(self.memory.item(_JOINED))]]

    def _advance(self, rows: Array, out: Array) -> int:
        if len(self._coupling) and rows.shape[1] > self._coupling[0] and not self.memory.item(_JOINED):
            ties = rows[:, self._coupling].any(axis=1)
            if ties.any():
                k = int(ties.argmax())
                if k and (taken := self._advance(rows[:k], out[:k])) < k:
                    return taken
                self._join()
                return k + self._advance(rows[k:], out[k:])
        steps, taken = self.memory.item(_STEPS), len(rows)
        for i, block in enumerate(self.blocks):
            taken = min(taken, block.run(rows, not steps, not i, out))
        self.memory[_STEPS] = steps + len(rows)
        return self._within_allowance(self._allowance, steps, out[:taken]) if self._allowance else taken

    def _join(self) -> None:
        """Go on as one block, from the hull. A new set cannot move in its first step, so that one is left empty."""
        box, (block,) = self.hull(), self._joined
        self.memory[2 + len(self._faults) :], self.memory[_JOINED] = 0.0, 1.0
        block.set.restart(box)
        block.run(np.full((1, len(self._model.usual)), np.nan), True, True, np.empty((1, ESTIMATE + 3 * len(box[0]))))

    def _within_allowance(self, allowance: Allowance, steps: float, out: Array) -> int:
        """A faulty sample counts against the allowance of all blocks."""
        for k in np.flatnonzero(out[:, ANOMALY]).tolist():
            if self._faults[0] and steps + k + 1 - self._faults[0] < allowance.window:
                return int(k)
            self._faults[:] = [*self._faults[1:], steps + k + 1]
        return len(out)


_TOO_LARGE = (
    "has {} states that depend on each other, and guaranteed bounds are kept for up to "
    f"{MOST_COUPLED}; split the model, or use a Gaussian filter"
)
