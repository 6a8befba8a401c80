"""What a nonlinear problem must meet to have guaranteed bounds."""

from collections.abc import Callable
from functools import partial

import numpy as np

from filters.errors import ConfigError
from filters.guaranteed.allowance import Allowance
from filters.guaranteed.blocks import MOST_COUPLED
from filters.guaranteed.nonlinear.model import Model, compose
from filters.guaranteed.nonlinear.priors import unbounded
from filters.guaranteed.nonlinear.turns import breaks_period
from filters.guaranteed.nonlinear.union import ROWS, NonlinearEnclosure
from filters.guaranteed.sway import Sway, of_time
from filters.guaranteed.tables import Tables, box_of
from filters.model.problem import Problem

_MOST_NUMBERS = 2**19  # of one set, which is 4 MB. The time of a step grows with them


def nonlinear_sets(problem: Problem, allowance: Allowance | None, max_sets: int) -> Callable[[], NonlinearEnclosure]:
    """Raises ConfigError."""
    _require_room(problem, max_sets, 1 + (allowance.faults if allowance else 0))
    tables = Tables(problem)
    model = compose(problem, _sway(tables))
    _require_periodic(problem, model)
    if lost := unbounded(problem, model, box_of(problem.prior)):
        names = ", ".join(ascii(problem.system.names[i]) for i in lost)
        cure = "say within what limits the state starts with prior.lower and prior.upper, which may be wide"
        raise ConfigError("prior", f"is needed for {names}, which these expressions cannot bound by themselves; {cure}")
    return partial(NonlinearEnclosure, tables, model, allowance, max_sets)


def _require_room(problem: Problem, max_sets: int, levels: int) -> None:
    n = problem.n + np.count_nonzero(problem.datasheet.bias)
    if n > MOST_COUPLED:
        limit = f"guaranteed bounds are kept for up to {MOST_COUPLED}"
        raise ConfigError("model", f"has {n} states and biases, and {limit}; split it, or use a Gaussian filter")
    if max_sets > (most := _MOST_NUMBERS // (levels * ROWS * n * (n + 1))):
        cure = f"give at most {most}" + (", or allow fewer outliers" if levels > 1 else "")
        raise ConfigError("filter.max_sets", f"is too many for {n} states; {cure}")


def _sway(tables: Tables) -> Sway | None:
    system, error = tables.problem.system, tables.problem.setup.time_error
    if not (error and system.keeps_time):
        return None
    if system.transition is not None or system.B.any():
        raise ConfigError(
            "time_error",
            "has no guarantee with 'equations' or model.B, which do not say how the state moves around a sample; "
            "leave it out, and cover what it can do by the bounds of the sensors and the disturbance",
        )
    return of_time(system.A, system.G, np.eye(len(system.A)), tables.noise, error)


def _require_periodic(problem: Problem, model: Model) -> None:
    """A set counts a heading's turns as it likes, so they must make no difference."""
    names, nodes, periods = problem.system.names, model.nodes.tolist(), model.periods.tolist()
    for i in np.flatnonzero(problem.system.periods).tolist():
        broken = breaks_period(nodes, i, periods[i], model.spans[:, 1].tolist(), periods)
        if broken is not None and problem.measurement:
            channel = broken - len(periods) + problem.m
            sensor = next((it.name for it in problem.measurement.sensors if channel in it.channels), None)
            raise ConfigError(
                f"sensors.{sensor}.period" if sensor else "model.period",
                f"does not fit, since a whole turn of {names[i]!a} changes {sensor or names[broken]!a}; "
                f"give that the period by which it changes, or leave out the period of {names[i]!a}",
            )
