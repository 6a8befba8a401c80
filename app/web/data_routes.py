"""The routes that take samples and give estimates."""

import bisect
import functools
import re
from collections.abc import AsyncIterator
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from msgspec import UNSET
from msgspec.structs import replace
from starlette.requests import ClientDisconnect

from app.errors import ServiceError, ShuttingDown
from app.sessions.forecast import forecast
from app.sessions.history import Excerpt, Times
from app.sessions.stored import Definition
from app.web import stream
from app.web.bodies import TheHub, json_response, read_body
from app.web.openapi import FRAME_BODY, SessionId, answers
from app.web.queries import LAST_STEP, LONGEST_PRODUCER
from app.wire import replies, table
from app.wire.messages import Error, Estimate, EstimatePage, Forecast
from filters import SampleError
from filters.model.clock import seconds

data = APIRouter(prefix="/v1/sessions/{id}", tags=["Samples and estimates"])

_PAGE, _LARGEST_PAGE = 1000, 10_000
_LARGEST_PAGE_BYTES = 16 << 20
_TIME = "Seconds, or RFC 3339 text"
_LOST_PLUS = re.compile(r"(?<=\d) (?=\d\d:?\d\d$)")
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
        int | None, Query(ge=1, le=LAST_STEP, description="JSON: `last` or 1,000, at most 10,000. CSV: all.")
    ] = None,
    start: Annotated[str | None, Query(alias="from", max_length=64, description=_TIME)] = None,
    stop: Annotated[str | None, Query(alias="to", max_length=64, description=_TIME)] = None,
    last: Annotated[int | None, Query(ge=1, le=LAST_STEP, description="Only the latest this many")] = None,
    format: Literal["json", "csv"] | None = None,
    details: Annotated[bool, Query(description="Include the details that were asked for at the time")] = False,
    smooth: Annotated[bool, Query(description="Use all kept samples for each estimate, later ones too")] = False,
) -> Response:
    """The kept estimates after a step and with `from` ≤ t ≤ `to`, each with its `y`.

    CSV with `format=csv` or `Accept: text/csv`.
    """
    times = Times(_time(start, "from", Times().start), _time(stop, "to", Times().end))
    if times.start > times.end:
        raise ServiceError("from lies after to; swap them", code="bad_parameter", status=422, field="from")
    origin = await hub.find(id)
    record = await hub.store.last(origin)
    end = 0 if record is None else record.step
    excerpt, definition = Excerpt(hub.store, origin, after, end, times), None
    if smooth:
        definition = await hub.catalog.definition(origin)
        smoothed = await hub.hindsight.smoothed(origin, definition, record, functools.partial(_check, request, hub))
        excerpt.revise, definition = smoothed.in_place_of, replace(definition, earlier_names=[])
    if last is not None:
        await excerpt.keep_last(last)
    if format == "csv" or (format is None and "text/csv" in request.headers.get("accept", "")):
        lines = _csv(definition or await hub.catalog.definition(origin), after, excerpt.pages(limit or end, False))
        headers = {"Content-Disposition": f'attachment; filename="{id}.csv"'}
        return StreamingResponse(lines, media_type="text/csv", headers=headers)
    found: list[Estimate] = []
    size, limit = 0, min(limit or last or _PAGE, _LARGEST_PAGE)
    async for page in excerpt.pages(limit, details):
        found += page
        if (size := size + len(page) * len(replies.encode(page[-1]))) > _LARGEST_PAGE_BYTES:
            break
    cut_short = (len(found) == limit or size > _LARGEST_PAGE_BYTES) and len(found) != last and found[-1].step < end
    return json_response(EstimatePage(found, found[-1].step if cut_short else None, excerpt.gap or UNSET))


@data.get("/forecast", responses=answers({200: Forecast}))
async def get_forecast(
    id: SessionId,
    request: Request,
    hub: TheHub,
    horizon: Annotated[float, Query(ge=0, allow_inf_nan=False, examples=[5], description="Seconds, or steps")],
    u: Annotated[list[float] | None, Query(description="The input to hold, once for each; zero if absent")] = None,
) -> Response:
    """The estimate and its bounds that many seconds ahead, or steps for a model that steps once a sample."""
    return json_response(await forecast(await hub.get(id), horizon, u, functools.partial(_check, request, hub)))


async def _check(request: Request, hub: TheHub) -> None:
    """Raises if long work for this request is to stop."""
    if hub.closing:
        raise ShuttingDown("the server is shutting down")
    if await request.is_disconnected():
        raise ClientDisconnect


def _time(text: str | None, key: str, default: float) -> float:
    if text is None:
        return default
    try:
        # A zone's + that was not escaped in the address arrives as a space.
        return seconds(_LOST_PLUS.sub("+", text) if ":" in text else float(text))
    except (SampleError, ValueError):
        detail = f"{key} must be seconds, or RFC 3339 text such as 2026-01-31T12:00:00Z"
        raise ServiceError(detail, code="bad_parameter", status=422, field=key) from None


async def _csv(definition: Definition, after: int, pages: AsyncIterator[list[Estimate]]) -> AsyncIterator[str]:
    """States that the model had before a change keep columns of their own."""
    earlier, extras = [pair for pair in definition.earlier_names if pair[0] > after], table.extras(definition.config)
    ends, own = [until for until, _ in earlier], [*(names for _, names in earlier), definition.names]
    names = list(dict.fromkeys(name for names in reversed(own) for name in names)) if earlier else definition.names
    yield table.header(names, definition.channels, *extras)
    async for page in pages:
        for estimate in page if earlier else ():
            table.place(estimate, own[bisect.bisect_left(ends, estimate.step)], names)
        yield table.lines(page, definition.channels, *extras)
