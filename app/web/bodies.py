"""Reads request bodies within the limits, and writes JSON responses."""

import asyncio
from typing import Annotated, Any

import msgspec
from fastapi import Depends, Request, Response

from app.errors import ServiceError
from app.sessions import lanes
from app.sessions.hub import Hub
from app.settings import Settings
from app.wire import frames, replies


async def _hub(request: Request) -> Hub:
    hub: Hub = request.app.state.hub
    return hub


TheHub = Annotated[Hub, Depends(_hub)]


def json_response(value: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(value if isinstance(value, bytes) else replies.encode(value), status, headers, "application/json")


async def read_body(request: Request, hub: Hub, limit: str = "max_frame_bytes") -> bytes:
    settings, body, most = hub.settings, bytearray(), getattr(hub.settings, limit)
    too_large = ServiceError(f"the body is past {settings.limit(limit)}", code="frame_too_large", status=413)
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large
    try:
        async with asyncio.timeout(settings.client_timeout):
            async for chunk in request.stream():
                body += chunk
                if len(body) > most:
                    raise too_large
    except TimeoutError:
        raise ServiceError(
            f"the body took longer than {settings.limit('client_timeout')}", code="too_slow", status=408
        ) from None
    return bytes(body)


async def read_config(request: Request, hub: Hub) -> Any:
    body = (await read_body(request, hub)).removeprefix(b"\xef\xbb\xbf") or b"{}"
    return await lanes.aside(lambda: _decoded(body, hub.settings), len(body))


def _decoded(body: bytes, settings: Settings) -> Any:
    if frames.outline(body)[0] > settings.max_nesting:
        raise ServiceError(f"the body nests past {settings.limit('max_nesting')}", code="too_deep", status=422)
    try:
        # An overflowing number becomes infinite here, so that the configuration's check can name its field.
        return msgspec.json.Decoder(float_hook=float).decode(body)
    except (ValueError, msgspec.DecodeError) as error:
        raise ServiceError(f"the body is not JSON in UTF-8 ({error})", code="bad_json", status=422) from None
