"""The routes that take samples and give estimates."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from msgspec import UNSET

from app.errors import ServiceError, Unavailable
from app.sessions import history
from app.sessions.stored import Definition, unpack
from app.stores.base import Origin, Store
from app.web import stream
from app.web.bodies import TheHub, json_response, read_body
from app.web.openapi import FRAME_BODY, SessionId, answers
from app.web.queries import LAST_STEP, LONGEST_PRODUCER
from app.wire import replies, table
from app.wire.messages import Error, Estimate, EstimatePage, Forecast
from filters import SampleError
from filters.engine import Engine

data = APIRouter(prefix="/v1/sessions/{id}", tags=["Samples and estimates"])

_PAGE, _LARGEST_PAGE = 1000, 10_000
_LARGEST_PAGE_BYTES = 16 << 20
_FORECASTER = ThreadPoolExecutor(1, "forecast")  # long forecasts wait for each other, and not samples for them
_WHOLE_FRAME_STATUS = {"bad_json": 400, "too_deep": 400, "too_many_samples": 413}


@data.post("/samples", responses=answers({200: Estimate | Error | list[Estimate | Error]}), openapi_extra=FRAME_BODY)
async def send_samples(
    id: SessionId,
    request: Request,
    hub: TheHub,
    producer: Annotated[str | None, Query(min_length=1, max_length=LONGEST_PRODUCER)] = None,
    details: bool = False,
) -> Response:
    """Send one frame, as on the `stream` socket. A refused sample gets an error in its place, with status 200."""
    body, session = await read_body(request, hub), await hub.get(id)
    frame = stream.decode(body, session, details)
    if isinstance(frame, Error) and frame.code in _WHOLE_FRAME_STATUS:
        raise ServiceError(frame.message, code=frame.code, status=_WHOLE_FRAME_STATUS[frame.code])
    return json_response((await stream.answer([frame], session, producer, details))[0])


@data.get("/estimates", responses=answers({200: EstimatePage}, csv=True))
async def get_estimates(
    id: SessionId,
    request: Request,
    hub: TheHub,
    after: Annotated[int, Query(ge=0, le=LAST_STEP)] = 0,
    limit: Annotated[
        int | None, Query(ge=1, le=LAST_STEP, description="JSON: 1,000, at most 10,000. CSV: all.")
    ] = None,
    format: Literal["json", "csv"] | None = None,
    details: Annotated[bool, Query(description="Include the details that were asked for at the time")] = False,
) -> Response:
    """The kept estimates after a step, each with its `y`. CSV with `format=csv` or `Accept: text/csv`."""
    origin = await hub.find(id)
    last = await hub.store.last(origin)
    end = 0 if last is None else last.step
    if format == "csv" or (format is None and "text/csv" in request.headers.get("accept", "")):
        lines = _csv(unpack(origin.data, Definition), _pages(hub.store, origin, after, end, limit or end, False))
        headers = {"Content-Disposition": f'attachment; filename="{id}.csv"'}
        return StreamingResponse(lines, media_type="text/csv", headers=headers)
    found: list[Estimate] = []
    size = 0
    async for page in _pages(hub.store, origin, after, end, min(limit or _PAGE, _LARGEST_PAGE), details):
        found += page
        if (size := size + len(page) * len(replies.encode(page[-1]))) > _LARGEST_PAGE_BYTES:
            break
    gap = history.gap(after, found[0].step) if found else None
    return json_response(EstimatePage(found, found[-1].step if found and found[-1].step < end else None, gap or UNSET))


@data.get("/forecast", responses=answers({200: Forecast}))
async def get_forecast(
    id: SessionId,
    hub: TheHub,
    horizon: Annotated[float, Query(ge=0, allow_inf_nan=False, examples=[5], description="Seconds, or steps")],
    u: Annotated[list[float] | None, Query(description="The input to hold, once for each; zero if absent")] = None,
) -> Response:
    """The estimate and its bounds that many seconds ahead, or steps for a model that steps once a sample."""
    async with (await hub.get(id)).current() as engine:
        limit = "max_horizon_steps" if engine.problem.in_steps else "max_horizon_seconds"
        if horizon > getattr(hub.settings, limit):
            raise ServiceError(
                f"horizon is past {hub.settings.limit(limit)}", code="bad_horizon", status=422, field="horizon"
            )
        config, checkpoint = engine.config, engine.checkpoint()

    def look_ahead() -> Forecast:
        twin = Engine(config)
        twin.rewind(checkpoint)
        t, row = twin.forecast(horizon, u)
        return replies.forecast(twin.fields, row, twin.step, t, horizon)

    try:
        return json_response(await asyncio.get_running_loop().run_in_executor(_FORECASTER, look_ahead))
    except SampleError as error:
        field = "horizon" if error.code == "bad_horizon" else "u"
        raise ServiceError(error.message, code=error.code, status=422, field=field) from None


async def _pages(
    store: Store, origin: Origin, after: int, end: int, limit: int, details: bool
) -> AsyncIterator[list[Estimate]]:
    """Consecutive estimates. Raises Unavailable if trimming overtakes the reader, rather than skip some."""
    first = True
    while limit > 0 and after < end:
        page = history.estimates_in(await store.read(origin, after, min(limit, history.PAGE)), after, details)[:limit]
        if not page:
            return
        if not first and page[0].step != after + 1:
            raise Unavailable("the history was trimmed while it was being read; ask again, or raise --history")
        yield page
        after, limit, first = page[-1].step, limit - len(page), False
        await asyncio.sleep(0)


async def _csv(definition: Definition, pages: AsyncIterator[list[Estimate]]) -> AsyncIterator[str]:
    yield table.header(definition.names, definition.channels)
    async for page in pages:
        yield table.lines(page, definition.channels)
