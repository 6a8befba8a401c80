"""The OpenAPI description, made from the types that the server itself uses."""

from typing import Annotated, Any

import msgspec
from fastapi import FastAPI, Path

from app.web.problems import MEDIA_TYPE
from app.wire import messages
from filters.config import Config

_REFERENCE = "#/components/schemas/{name}"
_MESSAGES = (
    messages.Sample,
    messages.Error,
    messages.Forecast,
    messages.SessionInfo,
    messages.DamagedSession,
    messages.SessionPage,
    messages.AlarmList,
    messages.EstimatePage,
    messages.ProblemDocument,
)

DESCRIPTION = """
Send samples, and get an estimate, its bounds and the probability of a fault for each.

Streams use two WebSockets, which `/asyncapi.json` describes: `/v1/sessions/{id}/stream` takes the same frames as
the `samples` route, and `/v1/sessions/{id}/watch` gives every estimate as it is made.
"""

SessionId = Annotated[str, Path(openapi_examples={"scale": {"value": "scale"}})]


def _schema(kind: Any) -> dict[str, Any]:
    return msgspec.json.schema_components([kind], ref_template=_REFERENCE)[0][0]


def _body(schema: dict[str, Any], required: bool, examples: dict[str, Any]) -> dict[str, Any]:
    content = {"schema": schema, "examples": {name: {"value": value} for name, value in examples.items()}}
    return {"requestBody": {"required": required, "content": {"application/json": content}}}


CONFIG_BODY = _body(
    {"$ref": _REFERENCE.format(name="Config")},
    required=False,
    examples={
        "Guaranteed bounds on a constant": {
            "id": "scale",
            "model": {"type": "constant"},
            "sensor": {"bound": 0.5},
            "filter": {"type": "guaranteed"},
        },
        "Any signal, with the noise learned": {},
        "Position and speed from a faulty sensor": {
            "model": {"type": "velocity"},
            "sensor": {"std": 0.1},
            "disturbance": {"std": 1},
        },
    },
)
PATCH_BODY = _body(
    {"type": "object", "description": "Keys of a configuration, to merge into the session's. A null removes a key."},
    required=False,
    examples={"Another noise": {"sensor": {"std": 0.2}}, "A name for people": {"title": "Scale", "unit": "kg"}},
)
FRAME_BODY = _body(
    _schema(messages.Sample | float | list[messages.Sample]),
    required=True,
    examples={"One sample": {"y": 10.25}, "Several": [{"y": 10.1}, {"y": 9.9}]},
)


def answers(kinds: dict[int, Any], csv: bool = False) -> dict[int | str, dict[str, Any]]:
    """A route's responses: these types by status, and a problem document for every error."""
    problem = {"description": "A problem", "content": {MEDIA_TYPE: {"schema": _schema(messages.ProblemDocument)}}}
    also: dict[str, Any] = {"text/csv": {}} if csv else {}
    good: dict[int | str, dict[str, Any]] = {
        status: {"content": {"application/json": {"schema": _schema(kind)}, **also}} for status, kind in kinds.items()
    }
    return good | {"4XX": problem, "503": problem}


def install(app: FastAPI) -> None:
    generate = app.openapi

    def complete() -> dict[str, Any]:
        description = generate()
        if "security" not in description:
            config = Config.model_json_schema(ref_template=_REFERENCE.format(name="{model}"))
            wire = msgspec.json.schema_components(_MESSAGES, ref_template=_REFERENCE)[1]
            wire["SessionPage"]["properties"]["sessions"]["items"] = {
                "anyOf": [_schema(messages.SessionInfo), _schema(messages.DamagedSession)]
            }
            description["components"] = {
                "schemas": {**config.pop("$defs"), "Config": config, **wire},
                "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            }
            description["security"] = [{}, {"token": []}]
        return description

    app.openapi = complete  # type: ignore[method-assign]
