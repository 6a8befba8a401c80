"""Failures that a user can understand and act on."""


class StartError(Exception):
    """The server cannot start, for the reason given."""


class ServiceError(Exception):
    """A request that is refused as a whole. It becomes an HTTP problem document, or a socket's close code."""

    status = 400
    code = "bad_request"
    close_code = 4500

    def __init__(self, detail: str, *, code: str | None = None, status: int | None = None, field: str = "") -> None:
        super().__init__(detail)
        self.code = code or self.code
        self.status = status or self.status
        self.errors = [(field, detail)] if field else []


class Unauthorized(ServiceError):
    status, code, close_code = 401, "unauthorized", 4501


class Forbidden(ServiceError):
    status, code, close_code = 403, "forbidden", 4503


class NoSession(ServiceError):
    status, code, close_code = 404, "no_session", 4504

    def __init__(self, session_id: str) -> None:
        super().__init__(f"there is no session {session_id[:64]!a}; create it with POST /v1/sessions")


class Damaged(ServiceError):
    """A session's stored data cannot be read."""

    status, code, close_code = 409, "damaged", 4510


class TooNew(Damaged):
    """A later release has stored this. It is whole, but as unreadable here as damaged data."""

    code, close_code = "needs_upgrade", 4511

    def __init__(self, cause: object) -> None:
        super().__init__(f"a newer release has stored this session; upgrade Corridor ({cause})")


class Unavailable(ServiceError):
    """The store failed. Trying again later is safe."""

    status, code, close_code = 503, "unavailable", 4003


class OutcomeUnknown(ServiceError):
    """A write may have been stored. Not an Unavailable, since that promises that sending again is safe."""

    status, code, close_code = 503, "outcome_unknown", 4003


class Crowded(ServiceError):
    status, code, close_code = 429, "too_many_connections", 4029


class ShuttingDown(ServiceError):
    status, code, close_code = 503, "shutting_down", 4000
