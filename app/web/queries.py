"""What a query string may hold."""

import difflib
from collections.abc import Collection, Iterable
from typing import Annotated

import msgspec
from starlette.requests import Request

from app.errors import ServiceError

LONGEST_PRODUCER = 256
LAST_STEP = 2**62


class StreamQuery(msgspec.Struct):
    producer: Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_PRODUCER)] | None = None
    details: bool = False


class WatchQuery(msgspec.Struct):
    after: Annotated[int, msgspec.Meta(ge=0, le=LAST_STEP)] | None = None
    details: bool = False


SOCKET_QUERIES: dict[str, type[StreamQuery | WatchQuery]] = {"stream": StreamQuery, "watch": WatchQuery}


def of_socket(kind: str, given: dict[str, str]) -> StreamQuery | WatchQuery:
    if (query := SOCKET_QUERIES.get(kind)) is None:
        raise ServiceError("there is no such socket; the paths end in /stream and /watch")
    _refuse_misspelt(given, query.__struct_fields__)
    try:
        return msgspec.convert(given, query, strict=False)
    except msgspec.ValidationError as error:
        raise ServiceError(f"bad query: {str(error).replace('$.', '')}", code="bad_parameter") from None


async def check_spelling(request: Request) -> None:
    """A dependency of the routes under /v1."""
    _refuse_misspelt(request.query_params, [field.alias for field in request.scope["route"].dependant.query_params])


def _refuse_misspelt(given: Iterable[str], known: Collection[str]) -> None:
    """A misspelt `producer` would silently end exactly-once delivery. Other keys pass: proxies add their own."""
    for key in given:
        if key not in known and (meant := difflib.get_close_matches(key[:64].lower(), known, 1, cutoff=0.7)):
            detail = f"unknown parameter {key[:64]!a}; did you mean '{meant[0]}'?"
            raise ServiceError(detail, code="bad_parameter", status=422, field=key[:64])
