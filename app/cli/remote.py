"""A client for the commands that talk to a server, with its failures in the command line's words."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from app.cli.terminal import CommandError, Exit, warn
from app.wire.messages import Estimate
from corridor_client import AuthError, Client, CorridorError, NotFoundError, RequestError, SessionInfo


class _Outages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextlib.contextmanager
def connected(url: str, token_names: tuple[str, ...] = ("CORRIDOR_TOKEN",), **patience: Any) -> Iterator[Client]:
    token = next((os.environ[name] for name in token_names if os.environ.get(name)), None)
    try:
        client = Client(url, token=token, **patience)
    except ValueError as error:
        raise CommandError(f"--url or {token_names[0]} is not usable: {error}") from None
    log, outages = logging.getLogger("corridor_client"), _Outages()
    log.addHandler(outages)
    log.setLevel(logging.INFO)
    try:
        with client:
            yield client
    except AuthError as error:
        raise CommandError(f"{error} (the token is read from {' or '.join(token_names)})", Exit.FAILED) from None
    except CorridorError as error:
        wrong_config = isinstance(error, RequestError) and error.fields
        raise CommandError(str(error), Exit.BAD_INPUT if wrong_config else Exit.FAILED) from None
    finally:
        log.removeHandler(outages)


def existing(client: Client, name: str) -> SessionInfo | None:
    try:
        return client.session(name).info()
    except NotFoundError:
        return None


def as_estimate(reply: Mapping[str, Any]) -> Estimate:
    return msgspec.convert(dict(reply), Estimate)
