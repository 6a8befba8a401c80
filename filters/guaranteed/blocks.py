"""A model's independent blocks, each in the kind of set that suits its size."""

import numpy as np

from filters.guaranteed.allowance import Allowance
from filters.guaranteed.first_box import FirstBox
from filters.guaranteed.lp.horizon import Horizon
from filters.guaranteed.lp.outliers import TolerantHorizon
from filters.guaranteed.reach.flows import Flow
from filters.guaranteed.record import BLIND, CONFLICT, FAULTY, LOWER, MARKS, UPPER, record_shape
from filters.guaranteed.sets import Box, Memory, Polygon, StateSet, plain
from filters.guaranteed.steps import publish, write_steps
from filters.model.problem import Problem
from filters.numerics.rounding import INF
from filters.rows import Array, Indices

MOST_COUPLED = 32  # states in one block

_BUFFER = 32_768  # floats, for the records of the rows that are taken in one go


class Tables:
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
    def __init__(self, tables: Tables, states: Indices, channels: Indices, allowance: Allowance | None) -> None:
        problem, n, m = tables.problem, len(states), len(channels)
        system, self._tables, self.states, self._channels = problem.system, tables, states, channels
        whole = tables.varies and n == problem.n
        self.inputs = tables.inputs if whole else tables.inputs[system.G[np.ix_(states, tables.inputs)].any(axis=0)]
        self._flow = None
        if system.continuous:
            H = (system.G[states] * tables.noise[1])[:, self.inputs]
            accuracy = (problem.sensor.upper - problem.sensor.lower)[channels] / 2
            self._flow = Flow(system.A[np.ix_(states, states)], H, system.C[np.ix_(channels, states)], accuracy)
        generators = self._flow.generators if self._flow else len(self.inputs)
        self.set = _set_for(n, m, generators, allowance, problem.period)
        self.first_box = FirstBox(n, m, generators, allowance, needed=not isinstance(self.set, Box))
        shape = record_shape(n, m, generators)
        self.steps = np.empty((min(max(_BUFFER // (shape[0] * shape[1]), 1), 512), *shape))

    def restart(self, box: Array) -> None:
        """From its part of the whole model's box."""
        self.set.restart(box[:, self.states])
        self.first_box.kept = b""

    def run(self, rows: Array, opening: bool, first: bool, out: Array) -> int:
        """`opening` says that the set has taken no step yet, and `first` that no other block has had these rows."""
        tables, steps = self._tables, self.steps[: len(rows)]
        still = len(rows) if tables.still else int(opening)
        write_steps(
            rows, tables.usual, tables.layout, self.states, self._channels, self.inputs, tables.noise, tables.exact,
            still, steps,
        )  # fmt: skip
        if self._flow:
            self._flow.integrate(rows, steps)
        taken = self._take(steps, opening)
        publish(steps, self.states, tables.problem.n, first, out)
        return taken

    def _take(self, steps: Array, opening: bool) -> int:
        """How many steps come before the first conflict."""
        done = 0
        while done < len(steps):
            waiting = self.first_box.kept or (opening and not done and self.first_box.wants(self.set.box))
            count, outcome = self.set.run(steps[done : done + 1] if waiting else steps[done:] if done else steps)
            if outcome == CONFLICT:
                return done + count
            done += count + (outcome == BLIND)
            if (waiting or outcome == BLIND) and not self._note(steps[done - 1], outcome == BLIND):
                return done - 1
        return done

    def _note(self, step: Array, blind: bool) -> bool:
        """Hand a step to the first box. False if that brings a conflict to light."""
        if not (found := self.first_box.note(step, blind)):
            return True
        box, again = found
        again[:, MARKS, FAULTY] = 0.0
        self.set.restart(box)
        if (box[0] > box[1]).any() or self._take(again, True) < len(again):
            return False
        step[LOWER : UPPER + 1], step[MARKS, FAULTY] = again[-1, LOWER : UPPER + 1], again[-1, MARKS, FAULTY]
        return True


def _set_for(n: int, m: int, generators: int, allowance: Allowance | None, period: float | None) -> StateSet:
    if allowance:
        return TolerantHorizon(n, m, generators, allowance)
    if n == 1 or n > MOST_COUPLED:
        return Box(n, period)
    return Polygon(m, generators) if n == 2 else Horizon(n, m, generators)


class Partition:
    """Blocks that make up a model. Their sets lie in one `memory`, where those of one layout form a group."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        groups: dict[np.dtype[np.void], list[Block]] = {}
        for block in blocks:
            groups.setdefault(np.dtype(block.set.layout), []).append(block)
        fields = [(f"group{i}", layout, (len(alike),)) for i, (layout, alike) in enumerate(groups.items())]
        self.memory: Memory = np.zeros((), fields)
        self.numbers = plain(self.memory)
        for (name, *_), alike in zip(fields, groups.values(), strict=True):
            for i, block in enumerate(alike):
                block.set.attach(self.memory[name][i, ...])
