"""Works a forecast off in slices, on a copy of the filter, for as long as anyone wants it."""

import asyncio
import functools
from collections.abc import Awaitable, Callable

from app.errors import ServiceError
from app.sessions.lanes import Worker
from app.sessions.session import Session
from app.wire import replies
from app.wire.messages import Forecast
from filters import SampleError

_EXTRA_STEPS = 2  # one that starts a filter, and one for a part of a step


async def forecast(
    session: Session, horizon: float, u: list[float] | None, check: Callable[[], Awaitable[None]]
) -> Forecast:
    """`check` comes between slices, and raises if the work is to stop."""

    def keeps_it_open() -> None:
        pass

    session.listeners.add(keeps_it_open)
    try:
        async with session.forecasts:
            return await _work_off(session, horizon, u, check)
    except SampleError as error:
        field = "horizon" if error.code == "bad_horizon" else "u"
        raise ServiceError(error.message, code=error.code, status=422, field=field) from None
    finally:
        session.listeners.discard(keeps_it_open)


async def _work_off(
    session: Session, horizon: float, u: list[float] | None, check: Callable[[], Awaitable[None]]
) -> Forecast:
    settings = session.settings
    await check()
    async with session.current() as engine:
        limit = "max_horizon_steps" if engine.in_steps else "max_horizon_seconds"
        if horizon > getattr(settings, limit):
            raise SampleError("bad_horizon", f"horizon is past {settings.limit(limit)}")
        worker, fields, step = Worker(engine.nbytes), engine.fields, engine.step
        outlook = await worker.chore(functools.partial(engine.outlook, horizon, u))
    del engine  # it may leave memory meanwhile
    if outlook.steps_left > settings.max_horizon_steps + _EXTRA_STEPS:
        raise SampleError("bad_horizon", f"horizon, in steps of dt, is past {settings.limit('max_horizon_steps')}")
    while steps := min(worker.batch_size, outlook.steps_left):
        await worker.run(functools.partial(outlook.advance, steps), steps)
        await asyncio.sleep(0)
        if session.ended:
            raise session.ended.with_traceback(None)
        await check()
    return replies.forecast(fields, outlook.row(), step, outlook.t, horizon)
