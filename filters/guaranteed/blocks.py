"""A model's independent blocks, each in the kind of set that suits its size."""

import numpy as np

from filters.guaranteed.algebra import applied
from filters.guaranteed.allowance import Allowance
from filters.guaranteed.first_box import FirstBox
from filters.guaranteed.intervals import OUTWARD, shifted
from filters.guaranteed.lp.horizon import Horizon
from filters.guaranteed.lp.outliers import TolerantHorizon
from filters.guaranteed.reach.flows import Flow
from filters.guaranteed.record import (
    BLIND,
    CONFLICT,
    DRIVE,
    FAULTY,
    HIGH,
    LOW,
    LOWER,
    MARKS,
    MODEL,
    REMAINDER,
    UPPER,
    record_shape,
    sections,
)
from filters.guaranteed.report import publish
from filters.guaranteed.sets import Box, Memory, Polygon, StateSet, plain
from filters.guaranteed.sway import Swayed, of_regressors, of_time
from filters.guaranteed.tables import Tables
from filters.numerics.rounding import HUGE, PAD
from filters.rows import Array, Indices

MOST_COUPLED = 32  # states in one block

_BUFFER = 32_768  # floats, for the records of the rows that are taken in one go


class Block:
    """`states` are the model's, and then the biases that are estimated with them, numbered as in `steps`."""

    def __init__(self, tables: Tables, states: Indices, channels: Indices, allowance: Allowance | None) -> None:
        problem, system = tables.problem, tables.problem.system
        whole = tables.varies and len(states) == problem.n
        self.inputs = tables.inputs if whole else tables.inputs[system.G[np.ix_(states, tables.inputs)].any(axis=0)]
        biased = (tables.bias[channels] > 0) & (tables.shifts[channels] == 0)
        # Where there is no state for it, a bias counts as an error that may change.
        held = biased & (len(states) + biased.sum() <= MOST_COUPLED and not tables.lags)
        self._tables, self.channels, self.states = tables, channels, np.append(states, problem.n + channels[held])
        self._margins = tables.half_step[channels] + tables.bias[channels] * (biased & ~held)
        n, m = len(self.states), len(channels)
        self.shifts = tables.shifts[self.states]
        self._is_shifted = bool(self.shifts.any())
        self.widening = np.array([-self.shifts, self.shifts])  # from a box of the set to one of the true states
        self._flow, sway = None, None
        if system.continuous:
            A, G, C = np.zeros((n, n)), np.zeros((n, problem.q)), np.zeros((m, n))
            A[: len(states), : len(states)], G[: len(states)] = system.A[np.ix_(states, states)], system.G[states]
            C[:, : len(states)] = system.C[np.ix_(channels, states)]
            if tables.time_error:
                sway = of_time(A, G, C, tables.noise, tables.time_error)
                self._margins += sway.margin
            accuracy = (problem.sensor.upper - problem.sensor.lower)[channels] / 2 + self._margins
            self._flow = Flow(A, (G * tables.noise[1])[:, self.inputs], C, accuracy)
        elif tables.lags:
            sway = of_regressors(self._margins.item(), tables.lags, n)
        self._margins *= PAD
        generators = self._flow.generators if self._flow else len(self.inputs)
        self.set = _set_for(n, m, generators, allowance, problem.period)
        self.looseness = sway.looseness() if sway else None
        if sway and self.looseness is not None:
            self.set = Swayed(self.set, sway)
        self.first_box = FirstBox(n, m, generators, allowance, not isinstance(self.set, Box), self.looseness)
        shape = record_shape(n, m, generators)
        self.most_rows = min(max(_BUFFER // (shape[0] * shape[1]), 1), 512)
        self.steps = np.empty((1, *shape))  # the latest records; it grows for longer frames

    def restart(self, box: Array) -> None:
        """From its part of a box of all states and biases."""
        self.set.restart(shifted(box[:, self.states], self.widening))
        self.first_box.kept = b""

    def hull(self) -> Array:
        return shifted(self.set.box, self.widening)

    def extents(self, states: Indices, directions: Array) -> Array | None:
        whole = np.zeros((len(directions), len(self.states)))
        whole[:, self.states.searchsorted(states)] = directions
        found = self.set.extents(whole)
        if found is None or not self._is_shifted:
            return found
        return shifted(found, applied(np.abs(whole), self.widening[:, None]) * PAD)

    def vertices(self) -> Array | None:
        """The corners, anticlockwise, if two of the model's own states are kept as a polygon."""
        corners = self.set.vertices() if self.states[-1] < self._tables.problem.n else None
        if corners is None or not self._is_shifted:
            return corners
        corners = np.roll(corners, -corners[:, 1].argmin(), axis=0)
        top = corners[:, 1].argmax()
        return np.vstack([corners[: top + 1] + self.shifts, corners[top:] - self.shifts, corners[:1] - self.shifts])

    def leeway(self, before: Array) -> Array:
        """`Enclosure.leeway` for its channels, from the predicted hull of its last step."""
        step = self.steps[0]
        n, first, last, end = sections(step)
        A, C = step[MODEL : MODEL + n, :n], step[first:last, :n]
        known = np.abs(before).max(axis=0) < HUGE
        low, high = np.where(known, before - self.widening, 0.0)
        centre = applied(A, (low + high) / 2) + step[MODEL : MODEL + n, DRIVE]
        radius = applied(np.abs(A), (high - low) / 2) + np.abs(step[last:end, :n]).sum(axis=0)
        radius += step[MODEL : MODEL + n, REMAINDER]
        lost = ((A != 0) @ ~known) | ~(radius < HUGE)
        seen = C != 0 if self.looseness is None else (C != 0) | (self.looseness[:, :n] > 0)
        middle, reach = applied(C, np.where(lost, 0.0, centre)), applied(np.abs(C), np.where(lost, 0.0, radius))
        leeway = np.array([middle - reach - step[first:last, HIGH], middle + reach - step[first:last, LOW]])
        return np.where(C.any(axis=1), np.where(seen @ lost, OUTWARD, leeway), np.nan)

    def run(self, rows: Array, opening: bool, first: bool, out: Array) -> int:
        """`opening` says that the set has taken no step yet, and `first` that no other block has had these rows."""
        if len(rows) > len(self.steps):
            self.steps = np.empty((len(rows), *self.steps.shape[1:]))
        steps = self.steps[: len(rows)]
        self.write(rows, opening, steps)
        taken = self._take(steps, opening)
        publish(steps, self.states, self.shifts, self._tables.problem.n, first, out)
        return taken

    def write(self, rows: Array, opening: bool, steps: Array) -> None:
        """A record for each row."""
        self._tables.write(rows, opening, self.states, self.channels, self.inputs, self._margins, steps)
        if self._flow:
            self._flow.integrate(rows, steps)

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
