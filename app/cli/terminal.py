"""How a command speaks and ends. Results go to standard output, and all else to standard error."""

import contextlib
import io
import os
import re
import signal
import sys
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import typer

from app.files.errors import ReadError


class Exit(IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    INCOMPLETE = 3
    INTERRUPTED = 130


class CommandError(Exception):
    def __init__(self, message: str, status: Exit = Exit.BAD_INPUT) -> None:
        super().__init__(message)
        self.status = status


def as_typed(argument: Any) -> Any:
    """An ASCII locale hands on the bytes of other letters undecoded. They are UTF-8."""
    if isinstance(argument, list):
        return [as_typed(item) for item in argument]
    if not isinstance(argument, str):
        return argument
    return re.sub("[\udc80-\udcff]+", lambda raw: os.fsencode(raw[0]).decode(errors="replace"), argument)


def printable(text: str) -> str:
    """Names come from files and servers, so nothing in them may steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in as_typed(text))


def say(text: str) -> None:
    print(*map(printable, text.split("\n")), sep="\n", file=sys.stderr)


def warn(text: str) -> None:
    say(f"warning: {text}")


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Ends a command with one line and a status, in place of a traceback. SIGTERM acts as Ctrl-C does."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # ASCII is the lack of a choice, and no name may end a command
            stream.reconfigure(encoding="utf-8" if stream.encoding == "ascii" else None, errors="backslashreplace")
    try:
        yield
    except (typer.Exit, typer.BadParameter):
        raise
    except KeyboardInterrupt:
        raise typer.Exit(Exit.INTERRUPTED) from None
    except BrokenPipeError:  # as after `| head`; Python's last flush must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit from None
    except Exception as error:
        if os.environ.get("CORRIDOR_TRACEBACK"):
            raise
        message, status = _explained(error)
        say(f"corridor: {message}")
        raise typer.Exit(status) from None
    finally:
        signal.signal(signal.SIGTERM, previous)


def _explained(error: Exception) -> tuple[str, Exit]:
    if isinstance(error, CommandError):
        return str(error), error.status
    if isinstance(error, ReadError):
        return str(error), Exit.BAD_INPUT
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror, Exit.FAILED
    return f"internal error, {type(error).__name__}: {error} (CORRIDOR_TRACEBACK=1 shows where)", Exit.FAILED
