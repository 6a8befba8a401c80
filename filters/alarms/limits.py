"""An alarm's keys, as a limit on one state."""

from typing import NamedTuple

from filters.errors import ConfigError
from filters.model.problem import Problem
from filters.model.schema import AlarmRule, suggest

MOST_STEPS = 10_000  # that an alarm may look ahead, since every sample pays for them

_INSTANT = 1e-100  # seconds: the cells of a shorter look would have no length


class Limit(NamedTuple):
    """sign · state ≥ value reaches it."""

    state: int
    sign: int
    value: float
    within: float


def limit_of(name: str, alarm: AlarmRule, problem: Problem) -> Limit:
    field, names, within = f"alarms.{name}", problem.system.names, alarm.within or 0.0
    if alarm.of is not None and alarm.of not in names:
        raise ConfigError(f"{field}.of", f"{alarm.of[:64]!a} is no state; {suggest(alarm.of, list(names))}")
    state = 0 if alarm.of is None else names.index(alarm.of)
    if problem.system.periods[state]:
        raise ConfigError(f"{field}.of", f"'{names[state]}' has a period, so nothing is above or below; choose another")
    if problem.in_steps and within != int(within):
        raise ConfigError(f"{field}.within", "counts steps in this model; give a whole number")
    steps = within if problem.in_steps else within / problem.setup.dt if problem.kind == "equations" else 0
    if steps > MOST_STEPS:
        cure = "shorten it" if problem.in_steps else "shorten it, or raise dt"
        raise ConfigError(f"{field}.within", f"is {steps:.0f} steps, and may be {MOST_STEPS}; {cure}")
    sign, value = (1, alarm.above) if alarm.below is None else (-1, -alarm.below)
    assert value is not None
    moves = problem.system.continuous or problem.in_steps or problem.kind == "equations"
    return Limit(state, sign, float(value), float(within) if moves and within >= _INSTANT else 0.0)
