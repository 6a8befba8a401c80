"""How a command speaks and ends. Results go to standard output, and all else to standard error."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from enum import IntEnum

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


def say(text: str) -> None:
    """Names come from files and servers, so nothing in them may steer the terminal."""
    print("".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text), file=sys.stderr)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Ends a command with one line and a status, in place of a traceback. SIGTERM acts as Ctrl-C does."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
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
