"""What passes between the server and the process that filters a dropped file."""

from typing import Any, ClassVar, Literal

from msgspec import Struct

from app.errors import ServiceError


class Job(Struct):
    name: str
    data: bytes
    flags: str  # those of `corridor run` that say how to read a file, as in a shell
    config: str
    format: Literal["json", "csv"]
    smooth: bool
    limits: dict[str, Any]  # the server's settings of those names


class Refusal(Struct):
    """The process's output when it exits with `EXIT`."""

    EXIT: ClassVar[int] = 3

    detail: str
    code: str
    status: int = 422
    errors: list[tuple[str, str]] = []

    def error(self) -> ServiceError:
        error = ServiceError(self.detail, code=self.code, status=self.status)
        error.errors = self.errors
        return error
