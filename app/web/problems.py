"""Every HTTP error as an RFC 9457 problem document."""

from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from app import metrics
from app.errors import ServiceError
from app.wire.messages import FieldError, ProblemDocument
from app.wire.replies import encode
from filters import ConfigError

MEDIA_TYPE = "application/problem+json"

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")


def respond(problem: ServiceError) -> Response:
    metrics.REFUSALS.labels(problem.code).inc()
    errors = [FieldError(*error) for error in problem.errors]
    title = HTTPStatus(problem.status).phrase
    document = ProblemDocument("about:blank", title, problem.status, str(problem), problem.code, errors)
    headers = None if problem.code == "outcome_unknown" else _HEADERS.get(problem.status)  # no retry is safe then
    return Response(encode(document), problem.status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    for kind in (ServiceError, ConfigError, RequestValidationError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    response = respond(_as_problem(request, error))
    if response.status_code == HTTPStatus.METHOD_NOT_ALLOWED:  # Starlette would name only one route's methods
        matches = request.app.router.routes
        allowed = [
            m for m in _METHODS if any(r.matches({**request.scope, "method": m})[0] is Match.FULL for r in matches)
        ]
        response.headers["Allow"] = ", ".join(allowed)
    return response


def _as_problem(request: Request, error: Exception) -> ServiceError:
    if isinstance(error, ServiceError):
        return error
    if isinstance(error, ConfigError):
        return _invalid("bad_config", error.errors)
    if isinstance(error, RequestValidationError):
        return _invalid("bad_parameter", [(str(item["loc"][1]), item["msg"]) for item in error.errors()])
    if isinstance(error, HTTPException):
        status = HTTPStatus(error.status_code)
        detail = f"{request.method} {request.url.path[:100]!a}: {status.phrase.lower()}; /docs lists the routes"
        return ServiceError(detail, code=status.name.lower(), status=status.value)
    if isinstance(error, ClientDisconnect):
        return ServiceError("the client left before it had sent its request")
    return ServiceError("this is a fault in Corridor; the server's log has the cause", code="internal", status=500)


def _invalid(code: str, errors: list[tuple[str, str]]) -> ServiceError:
    problem = ServiceError(str(ConfigError(*errors[0], *errors[1:])), code=code, status=422)
    problem.errors = errors
    return problem
