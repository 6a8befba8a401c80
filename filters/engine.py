"""Runs a method over rows. The library's `Filter` and the service's sessions are both thin layers on this."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from filters import snapshot
from filters.alarms import Alarms
from filters.config import Config, parse_config
from filters.errors import ConfigError, NewerSnapshotError
from filters.fields import Fields
from filters.method import Method
from filters.model.intake import Intake
from filters.model.problem import Problem, resolve
from filters.model.schema import Prior
from filters.model.screening import Screen
from filters.outlook import Outlook
from filters.rewind import Rewinder
from filters.rows import DT, RESET, STATUS, Array, T
from filters.snapshot import Snapshot, Stretch

# The step, the states of the intake and the method, and the recent rows.
Checkpoint = tuple[int, dict[str, list[float]], list[Any], tuple[Stretch, ...]]

_CHUNK = 1024


class Engine:
    """A sample goes through `row`, which may refuse it, and its row then through `run`, which does not."""

    def __init__(self, config: Mapping[str, Any] | Config) -> None:
        self.config = parse_config(config)
        self.problem = resolve(self.config)
        if self.problem.nonlinear and not self.config.filter.takes_equations():
            cure = "use 'kalman', 'fault-tolerant', 'guaranteed', or 'adaptive-guaranteed' with its default method"
            raise ConfigError("filter", f"takes no equations, and no sensor that is nonlinear or periodic; {cure}")
        self._start(method := self.config.filter.build(self.problem))
        self._screens = Screen.is_needed(self.problem)
        self.intake = Intake(self.problem)
        self.row, self.rows = self.intake.row, self.intake.rows
        self.fields = Fields(
            self.problem.n,
            method.has_std,
            method.has_conflicts,
            method.has_guaranteed,
            tuple(self.config.sensors or ()),
            bool(self.config.max_delay),
            tuple(name for name, alarm in (self.config.alarms or {}).items() if not alarm.silent),
        )
        self._alarms = Alarms(self.config, self.problem, self.fields)
        self.step = 0

    @property
    def names(self) -> tuple[str, ...]:
        return self.problem.system.names

    @property
    def channels(self) -> int:
        return self.problem.m

    @property
    def in_steps(self) -> bool:
        """Whether a horizon counts steps, and not seconds."""
        return self.problem.in_steps

    @property
    def started(self) -> bool:
        return not math.isnan(self.intake.clock.now)

    @property
    def held_input(self) -> list[float]:
        """The u that `equations` take for an absent one. Empty for other models."""
        return self.intake.save().get("input", [])

    @property
    def nbytes(self) -> int:
        """The size of the method's state."""
        return sum(array.nbytes for array in self.method.arrays())

    @property
    def refused_times(self) -> tuple[float, ...]:
        """Those that count towards a recovery of the clock: all that a refused sample can change."""
        return self.intake.clock.refused

    @refused_times.setter
    def refused_times(self, times: tuple[float, ...]) -> None:
        self.intake.clock.refused = times

    @contextlib.contextmanager
    def replaying(self) -> Iterator[None]:
        """For samples that were accepted once, and come without the refused ones that led up to a jump in time."""
        clock = self.intake.clock
        usual, clock.restarts = clock.restarts, True
        try:
            yield
        finally:
            clock.restarts = usual

    def follow_clock(self, other: "Engine") -> None:
        """Go on from the other's time."""
        self.intake.clock.follow(other.intake.clock)

    def refuse_late(self, before: float) -> None:
        """For a filter that began midway: it knows neither the state nor the input before its first sample."""
        if delays := self.intake.delays:
            delays.refuse(before)

    def doubt_prior(self) -> None:
        """For a new filter whose prior is only a guess, so that no guarantee rests on it."""
        self.method.after_clock_jump(None)

    def start_midway(self, prior: Prior) -> Problem:
        """Starts a new filter from that guess. The given prior stays for a clock jump. Raises ConfigError."""
        problem = resolve(self.config.model_copy(update={"prior": prior}))
        self._start(self.config.filter.build(problem))
        self.doubt_prior()
        return problem

    def unused_extras(self) -> set[str]:
        """The keys of a sample that this model has no use for."""
        kind = self.config.model.type
        used = {"u": self.problem.p, "x": kind == "regression", "sensor": self.config.sensors}
        used |= {"given": self.config.sensors} | dict.fromkeys("ABGC", kind == "linear")
        return {key for key, is_used in used.items() if not is_used}

    def details(self) -> dict[str, Any]:
        return self.method.details()

    def run_one(self, row: list[float], details: list[dict[str, Any]] | None = None) -> Array:
        """The table out for one row in. `details` gains an entry."""
        rows, out = np.array((row,)), np.empty((1, self.fields.width))
        if row[DT] == row[DT]:
            self._advance(rows, out, details)
        else:
            method = self.config.filter.build(self.problem)
            method.after_clock_jump(self.method)
            self._start(method)
            rows[0, DT] = 0.0
            self._advance(rows, out, details)
            out[0, STATUS] = RESET
        return out

    def run(self, rows: Array, details: list[dict[str, Any]] | None = None) -> Array:
        """The table out. `details` gains an entry for each row."""
        out = np.empty((len(rows), self.fields.width))
        each = details is not None or self.fields.alarms
        singles = range(len(rows)) if each else np.isnan(rows[:, DT]).nonzero()[0].tolist()
        start = 0
        for stop in [*singles, len(rows)]:
            if stop > start:
                self._advance(rows[start:stop], out[start:stop])
            if stop < len(rows):
                out[stop] = self.run_one(rows[stop].tolist(), details)
            start = stop + 1
        return out

    def run_lists(self, rows: list[list[float]], details: list[dict[str, Any]] | None = None) -> Array:
        """`run` for rows of which only some may bring matrices."""
        if len(rows) == 1:
            return self.run_one(rows[0], details)
        return np.concatenate([self.run(np.array(list(alike)), details) for _, alike in itertools.groupby(rows, len)])

    def forecast(self, horizon: float, u: Any = None) -> tuple[float, Array]:
        """The time and the row out after `horizon` seconds, or steps, without a measurement. Changes nothing."""
        outlook = self.outlook(horizon, u)
        while outlook.steps_left:
            outlook.advance(_CHUNK)
        return outlook.t, outlook.row()

    def alarms(self, u: Any = None) -> dict[str, dict[str, Any]]:
        """The limits as they stand, for when no reply says so: before the first sample, or after they have changed."""
        outlook, at = self.outlook(0), self.problem.columns
        outlook.advance(outlook.steps_left)
        # A method's first row moves nothing, so a look ahead must start after it.
        now, method = outlook.row(), self.method if self.started else outlook.twin
        held = np.array(self.intake.ahead(0, u)[1][-1][0][at.u : at.given]) if self.problem.p else np.empty(0)
        if self._rewinder.stretches:  # the last sample may have been a late one, which brings no input
            held = self._rewinder.newest[at.u : at.given]
        now[self.fields.first_alarm :] = self._alarms.judge(method, now, held)
        return self.fields.alarms_of(now.tolist()) or {}

    def outlook(self, horizon: float, u: Any = None) -> Outlook:
        """A forecast that is yet to be worked off, and shares nothing with this engine."""
        t, rows = self.intake.ahead(horizon, u)
        twin = self.config.filter.build(self.problem)
        twin.load(self.method)
        return Outlook(twin, self.fields, t, rows)

    def rehearse(self, on_row: Callable[[list[list[float]], Array], None] = lambda *_: None) -> None:
        """Call every kernel that this configuration needs, on made-up samples. That uses the engine up."""
        regressors, named = getattr(self.config.model, "regressors", 0), self.problem.measurement
        samples: list[tuple[int, dict[str, Any]]] = [(self.channels, {"x": [1.0] * regressors} if regressors else {})]
        if named:
            samples = [(len(it.channels), {"sensor": it.name, "given": [1.0] * len(it.given)}) for it in named.sensors]
        for channels, extras in samples * 3:
            row = self.row([0.0] * channels, None, extras or None)
            on_row([row], self.run_one(row, []))
        self.forecast(1 if self.in_steps else self.config.dt)

    def checkpoint(self) -> Checkpoint:
        """A copy of all that changes, cheap enough to take before every frame."""
        return self.step, self.intake.save(), self.method.checkpoint(), self._rewinder.stretches

    def rewind(self, checkpoint: Checkpoint) -> None:
        self.step, intake, state, self._rewinder.stretches = checkpoint
        self.intake.load(intake)
        self.method.rewind(state)

    def copy(self, config: Config) -> Self:
        """This filter as it stands, under a configuration that builds the same method."""
        twin = type(self)(config)
        twin.rewind(self.checkpoint())
        return twin

    def snapshot(self) -> bytes:
        state = self.step, self.intake.save(), self.method.save(), self._rewinder.stretches
        return snapshot.encode(Snapshot(self.config.filled(), *state))

    @classmethod
    def restore(cls, data: bytes) -> Self:
        saved = snapshot.decode(data)
        try:
            engine = cls(saved.config)
        except ConfigError as error:  # it passed its checksum, and no release refuses what an earlier one took
            raise NewerSnapshotError(f"this release does not know the snapshot's configuration ({error})") from None
        engine.step, engine._rewinder.stretches = saved.step, saved.recent
        engine.intake.load(saved.intake)
        engine.method.restore(saved.method)
        return engine

    def _start(self, method: Method) -> None:
        self.method = method
        self._rewinder = Rewinder(self.problem)

    def _advance(self, rows: Array, out: Array, details: list[dict[str, Any]] | None = None) -> None:
        screen = Screen(self.problem, rows) if self._screens else None
        run = self.method.run if self.fields.width == self.fields.of_method else self._run_and_echo
        run(screen.rows if screen else rows, out)
        self.step += len(rows)
        if details is not None:
            details.append(self.method.details())
        if screen:
            screen.mark(out)
            if details is not None:
                screen.mark_details(details[-1])

    def _run_and_echo(self, rows: Array, out: Array) -> None:
        fields, at = self.fields, self.problem.columns
        own = np.empty((len(rows), fields.of_method))
        if fields.late is None:
            self.method.run(rows, own)
        else:
            self._rewinder.run(self.method, rows, own)
            out[:, fields.late] = rows[:, T] - rows[:, at.own_time]
        out[:, : fields.of_method] = own
        if fields.sensor is not None:
            out[:, fields.sensor] = rows[:, at.sensor]
        if fields.alarms:  # then the rows come one by one
            newest = rows[0] if fields.late is None else self._rewinder.newest
            out[0, fields.first_alarm :] = self._alarms.judge(self.method, own[0], newest[at.u : at.given])
