"""What can go wrong, and how the server's refusals map to it."""

import json
from typing import Any

_TOO_BIG = 1009


class CorridorError(Exception):
    """The base of every error here. `code` is for programs; `message` names the cause and the cure."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class RequestError(CorridorError):
    """The server refused a request. `fields` maps each faulty key, such as `sensor.bound`, to what is wrong."""

    def __init__(self, code: str, message: str, *, fields: dict[str, str] | None = None) -> None:
        super().__init__(code, message)
        self.fields = fields or {}


class AuthError(RequestError):
    """The token is missing, wrong, or may only read."""


class NotFoundError(RequestError):
    """There is no such session."""


class SampleError(CorridorError):
    """One sample was refused and changed nothing. `sample` is what was sent, with its `seq`."""

    def __init__(self, code: str, message: str, *, sample: dict[str, Any] | None = None) -> None:
        super().__init__(code, message)
        self.sample = sample or {}


class GapError(CorridorError):
    """The steps between `after` and `first` have left the server's history."""

    def __init__(self, code: str, message: str, *, after: int = 0, first: int = 0) -> None:
        super().__init__(code, message)
        self.after = after
        self.first = first


class UnavailableError(CorridorError):
    """The client gave up on the server. If it was sending, `sample` is the one that may or may not be stored."""

    def __init__(self, code: str, message: str, *, sample: dict[str, Any] | None = None) -> None:
        super().__init__(code, message)
        self.sample = sample or {}


class TransientError(Exception):
    """Worth another try. Callers never see it."""


class FrameTooBigError(TransientError):
    """Worth another try in smaller frames."""


def http_error(status: int, body: bytes, url: str) -> Exception:
    try:
        problem = json.loads(body)
        message, code = str(problem["detail"]), problem.get("code", f"http_{status}")
        fields = {error["field"]: error["message"] for error in problem.get("errors") or ()}
    except (ValueError, LookupError, TypeError):
        message, code, fields = f"{url} answered HTTP {status}; check the address and any proxy", f"http_{status}", {}
    if status in (408, 429, 502, 503, 504):
        return TransientError(message)
    message = "; ".join([message, *(f"{field}: {text}" for field, text in fields.items() if text not in message)])
    kinds = {401: AuthError, 403: AuthError, 404: NotFoundError}
    return kinds.get(status, RequestError)(code, message, fields=fields)


_STOPS = {
    4501: (AuthError, "unauthorized"),
    4503: (AuthError, "forbidden"),
    4504: (NotFoundError, "no_session"),
    4510: (RequestError, "damaged"),
    4511: (RequestError, "needs_upgrade"),
}


def close_error(code: int, reason: str) -> Exception:
    message = reason or f"the connection closed with code {code}"
    if code < 4500:
        return FrameTooBigError(message) if code == _TOO_BIG else TransientError(message)
    kind, name = _STOPS.get(code, (RequestError, "bad_request"))
    return kind(name, message)
