"""The AsyncAPI description of the two sockets, made from the types that the server itself uses."""

import functools
from typing import Any

import msgspec
from fastapi import FastAPI, Request, Response

from app.errors import ServiceError, TooNew
from app.web.bodies import json_response
from app.web.queries import SOCKET_QUERIES
from app.web.sockets import SUBPROTOCOL
from app.wire.messages import Error, Estimate, Gap, Sample

_DESCRIPTION = """
Send samples on `stream`, and follow a session's estimates on `watch`. Sessions are made over HTTP, which
`/openapi.json` describes. Frames are JSON: text, or from a client also binary that holds UTF-8.

Close codes from 4000 to 4499 mean reconnect, and those from 4500 to 4999 mean stop:

"""
_TOKEN = (
    "Needed if the server has a token. A browser, which cannot set the header, offers the subprotocols "
    f"`{SUBPROTOCOL}` and `bearer.` followed by the token in base64url without padding."
)
_PARAMETERS = {
    "producer": "A name under which samples may be resent: a `seq` that was accepted is not applied again.",
    "after": "Start after this step. Default: from now.",
    "details": "Add `details` to estimates.",
}

_ESTIMATE = {
    "type": "estimate",
    "step": 1,
    "t": 0.0,
    "status": "ok",
    "estimate": [10.25],
    "lower": [9.75],
    "upper": [10.75],
    "bounds": "guaranteed",
    "anomaly": 0.0,
    "conflicts": 0,
}
_ERROR = {"type": "error", "code": "wrong_length", "message": "y must have 1 value", "seq": None}
# The type of each message, what it is, and an example.
_MESSAGES: dict[str, tuple[Any, str, Any]] = {
    "sample": (Sample, "One sample.", {"y": 10.25, "t": 0, "seq": 1}),
    "number": (float, "Short for a sample that has only `y`.", 10.25),
    "samples": (list[Sample], "Several samples, answered by one list.", [{"y": 10.25}, {"y": None}]),
    "estimate": (Estimate, "An estimate, which is stored by then. On `watch` it has its `y`.", _ESTIMATE),
    "error": (Error, "A refused sample, or a frame that is refused as a whole.", _ERROR),
    "replies": (list[Estimate | Error], "The reply to each sample of a list, in order.", [_ESTIMATE, _ERROR]),
    "gap": (Gap, "History no longer reaches back.", {"type": "gap", "after": 3, "first": 120, "message": "…"}),
}
_FRAMES, _REPLIES, _WATCHED = ("sample", "number", "samples"), ("estimate", "error", "replies"), ("estimate", "gap")


def install(app: FastAPI) -> None:
    @app.get("/asyncapi.json", include_in_schema=False)
    async def asyncapi(request: Request) -> Response:
        server = {
            "host": request.url.netloc,
            "protocol": "wss" if request.url.scheme == "https" else "ws",
            "security": [_to("components/securitySchemes/token")] if app.state.hub.settings.token else [],
        }
        return json_response(_description(app.title, app.version) | {"servers": {"this": server}})


@functools.cache
def _description(title: str, version: str) -> dict[str, Any]:
    kinds = [kind for kind, _, _ in _MESSAGES.values()]
    payloads, schemas = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
    messages = {
        name: {"name": name, "summary": summary, "payload": _plain(payload), "examples": [{"payload": example}]}
        for (name, (_, summary, example)), payload in zip(_MESSAGES.items(), payloads, strict=True)
    }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": title, "version": version, "description": (_DESCRIPTION + _close_codes()).strip()},
        "defaultContentType": "application/json",
        "channels": {
            "stream": _channel("stream", _FRAMES + _REPLIES),
            "watch": _channel("watch", _WATCHED),
        },
        "operations": {
            "answerSamples": {
                "action": "receive",
                "summary": "One frame in gives exactly one frame out, in order. Nothing else is sent.",
                **_on("stream", _FRAMES),
                "reply": _on("stream", _REPLIES),
            },
            "sendEstimates": {
                "action": "send",
                "summary": "Every estimate, one a frame, with no repeat, and no gap that is not announced.",
                **_on("watch", _WATCHED),
            },
        },
        "components": {
            "messages": messages,
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer", "description": _TOKEN}},
        },
    }


def _channel(name: str, messages: tuple[str, ...]) -> dict[str, Any]:
    (known,) = msgspec.json.schema_components([SOCKET_QUERIES[name]])[1].values()
    query = {key: schema | {"description": _PARAMETERS[key]} for key, schema in known["properties"].items()}
    return {
        "address": f"/v1/sessions/{{id}}/{name}",
        "parameters": {"id": {"description": "The session's id."}},
        "messages": {message: _to(f"components/messages/{message}") for message in messages},
        "bindings": {"ws": {"method": "GET", "query": {"type": "object", "properties": query}}},
    }


def _on(channel: str, messages: tuple[str, ...]) -> dict[str, Any]:
    path = f"channels/{channel}"
    return {"channel": _to(path), "messages": [_to(f"{path}/messages/{message}") for message in messages]}


def _to(path: str) -> dict[str, str]:
    return {"$ref": f"#/{path}"}


def _plain(schema: dict[str, Any]) -> dict[str, Any]:
    """Without OpenAPI's kind of discriminator, which AsyncAPI spells otherwise."""
    return {key: _plain(value) if key == "items" else value for key, value in schema.items() if key != "discriminator"}


def _close_codes() -> str:
    kinds: list[type[ServiceError]] = [*ServiceError.__subclasses__(), TooNew, ServiceError]
    codes = {kind.close_code: kind.code for kind in kinds}
    return "\n".join(f"- {number}: {code.replace('_', ' ')}" for number, code in sorted(codes.items()))
