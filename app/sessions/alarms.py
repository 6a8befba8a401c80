"""How a session's alarms stand. Those with a limit are stored with each entry, and silence is read off the clock."""

import functools
import time
from typing import Any, cast

from app.sessions.lanes import Worker
from app.sessions.stored import Definition, Entry
from app.wire.messages import Alarm
from filters import SampleError
from filters.engine import Engine


async def limits_of(engine: Engine, u: Any = None) -> dict[str, Alarm]:
    """For when no reply says how they stand. `u` is the last input."""
    if not engine.fields.alarms:
        return {}
    try:
        return cast("dict[str, Alarm]", await Worker(engine.nbytes).run(functools.partial(engine.alarms, u), 1))
    except SampleError:  # the input was one of an earlier model
        return await limits_of(engine)


def standing(definition: Definition, entry: Entry | None) -> dict[str, Alarm]:
    """Both kinds, after the last entry. A sensor that has never measured has been silent since the creation."""
    if not (alarms := definition.config.get("alarms")):
        return {}
    limits = entry.limits if entry else definition.first_limits
    quiet_for = time.time() - ((entry and entry.measured) or definition.created)
    found = limits | {name: _silence(quiet_for >= it["silent"]) for name, it in alarms.items() if "silent" in it}
    return {name: found[name] for name in alarms if name in found}


def _silence(has_passed: bool) -> Alarm:
    if has_passed:
        return Alarm(status="certain", earliest=0.0, latest=0.0)
    return Alarm(status="clear", earliest=None, latest=None)
