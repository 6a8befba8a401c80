"""The routes that make, show and end sessions, and the probes."""

import contextlib
from typing import Annotated, Any

import prometheus_client
from fastapi import APIRouter, Query, Request, Response

from app import metrics
from app.errors import Unavailable
from app.sessions import catalog, gauges
from app.sessions.packing import unpack_definition
from app.stores.base import Origin
from app.web.bodies import TheHub, json_response, read_config
from app.web.openapi import CONFIG_BODY, PATCH_BODY, SessionId, answers
from app.wire.messages import AlarmList, RaisedAlarm, SessionInfo, SessionPage
from filters import ConfigError

sessions = APIRouter(prefix="/v1/sessions", tags=["Sessions"])
alarms = APIRouter(prefix="/v1/alarms", tags=["Sessions"])
probes = APIRouter(tags=["Operations"])

_PROMETHEUS = "text/plain; version=0.0.4"
_METRICS: dict[int | str, dict[str, Any]] = answers({}) | {200: {"content": {"text/plain": {}}}}


@sessions.post("", status_code=201, responses=answers({201: SessionInfo}), openapi_extra=CONFIG_BODY)
async def create_session(request: Request, hub: TheHub) -> Response:
    """Create a session. The first one of its kind on a new installation waits while its filter is compiled."""
    origin, _ = await hub.create(await read_config(request, hub))
    return json_response(_created(origin), 201, {"Location": f"{sessions.prefix}/{origin.id}"})


@sessions.put("/{id}", responses=answers({200: SessionInfo, 201: SessionInfo}), openapi_extra=CONFIG_BODY)
async def ensure_session(id: SessionId, request: Request, hub: TheHub) -> Response:
    """Create a session, or find one that has this configuration or was created with it."""
    config = await read_config(request, hub)
    if isinstance(config, dict):
        if config.get("id") not in (None, id):
            raise ConfigError("id", "differs from the id in the path; leave it out")
        config["id"] = id
    origin, is_new = await hub.create(config, exist_ok=True)
    return json_response(_created(origin), 201) if is_new else json_response(await hub.describe(id))


@sessions.get("", responses=answers({200: SessionPage}))
async def list_sessions(hub: TheHub, after: str = "", limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> Response:
    """List sessions by id."""
    ids = await hub.store.ids(after, limit + 1)
    found = [info async for info in hub.survey(ids[:limit])]
    return json_response(SessionPage(found, ids[limit - 1] if len(ids) > limit else None))


@sessions.get("/{id}", responses=answers({200: SessionInfo}))
async def get_session(id: SessionId, hub: TheHub, details: bool = False) -> Response:
    """Show a session's configuration and its latest estimate."""
    session = await hub.get(id)  # opening it shows whether it is damaged
    if not details:
        return json_response(await hub.describe(id))
    async with session.current() as engine:
        info = await session.describe()
        if info.latest is not None:
            info.latest.details = engine.details()
    return json_response(info)


@sessions.patch("/{id}", responses=answers({200: SessionInfo}), openapi_extra=PATCH_BODY)
async def patch_session(id: SessionId, request: Request, hub: TheHub) -> Response:
    """Change a running session by a JSON merge patch on its configuration as it was given.

    A new filter first runs over the recent history. History, `step`, producers and sockets go on.
    """
    session = await hub.patch(id, await read_config(request, hub))
    return json_response(await session.describe())


@sessions.delete("/{id}", status_code=204, responses=answers({}))
async def delete_session(id: SessionId, hub: TheHub) -> None:
    """Delete a session with its history, and close its sockets."""
    await hub.delete(id)


@sessions.post("/{id}/reset", responses=answers({200: SessionInfo}))
async def reset_session(id: SessionId, hub: TheHub) -> Response:
    """Go back to the prior, with the clock and `conflicts`. `step` and each producer's `seq` go on."""
    session = await hub.get(id)
    await session.reset()
    return json_response(await session.describe())


@alarms.get("", responses=answers({200: AlarmList}))
async def list_alarms(hub: TheHub) -> Response:
    """The alarms of all sessions that are not clear."""
    raised = [
        RaisedAlarm(info.id, name, status, it["earliest"], it["latest"], info.latest.t if info.latest else None)
        async for info in hub.survey_all()
        for name, it in info.alarms.items()
        if (status := it["status"]) != "clear"
    ]
    return json_response(AlarmList(raised))


@probes.head("/healthz", include_in_schema=False)
@probes.get("/healthz")
async def healthz() -> dict[str, str]:
    """Answers as long as the process does."""
    return {"status": "ok"}


@probes.head("/readyz", include_in_schema=False)
@probes.get("/readyz", responses=answers({}))
async def readyz(hub: TheHub) -> dict[str, str]:
    """503 while samples cannot be stored."""
    if not await hub.store.ready():
        raise Unavailable("the store takes no writes; the server's log has the cause")
    return {"status": "ready"}


@probes.get("/metrics", response_class=Response, responses=_METRICS)
async def get_metrics(hub: TheHub) -> Response:
    """Metrics in Prometheus' text format."""
    ready = await hub.store.ready()
    metrics.STORE_READY.set(ready)
    if ready:
        with contextlib.suppress(Unavailable):
            metrics.SESSIONS.set(await hub.store.count())
    return Response(prometheus_client.generate_latest(), media_type=_PROMETHEUS)


@probes.get("/metrics/sessions", response_class=Response, responses=_METRICS)
async def get_session_metrics(hub: TheHub) -> Response:
    """Each session's latest estimate, its bounds, `anomaly`, `age` and alarms, as Prometheus gauges."""
    return Response(await gauges.exposition(hub), media_type=_PROMETHEUS)


def _created(origin: Origin) -> SessionInfo:
    """From memory, so that a failing read cannot make a write that is done look failed."""
    return catalog.describe(unpack_definition(origin.data))
