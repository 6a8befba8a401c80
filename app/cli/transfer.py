"""`corridor export` and `corridor import`."""

import asyncio
import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from app.cli.serve import settings_from, with_flags
from app.cli.terminal import CommandError, Exit, plain_errors, say
from app.settings import Settings
from app.wording import counted

_Only = Annotated[list[str] | None, typer.Option("--session", help="Only this session; may be repeated.")]
_STREAM = Path("-")


@with_flags("data", "store")
def export(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A new file, or - for standard output.")],
    only: _Only = None,
    **flags: Any,
) -> None:
    """Write a store's sessions to a file, with their history. Servers may be running on the store.

    Example: corridor export sessions.corridor --data /var/lib/corridor
    """
    with plain_errors():
        from app.cli import export_import
        from app.stores import where

        settings = _settings(context, flags)
        with _output(file) as out:
            written, damaged = asyncio.run(export_import.export_sessions(settings, only or [], out))
        say(f"Exported {counted(written, 'session')} kept {where(settings)}")
        if damaged:
            raise typer.Exit(Exit.INCOMPLETE)


@with_flags("data", "store")
def import_(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A file from `corridor export`, or - for standard input.")],
    only: _Only = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace other sessions of the same ids.")] = False,
    **flags: Any,
) -> None:
    """Add exported sessions to a store. If it is interrupted, run it again.

    Example: corridor import sessions.corridor --store nats://a:4222,nats://b:4222,nats://c:4222
    """
    with plain_errors():
        from app.cli import export_import
        from app.stores import where
        from app.stores.archive import BadArchive

        settings = _settings(context, flags)
        try:
            with _input(file) as source:
                added, present = asyncio.run(export_import.import_sessions(settings, only or [], source, replace))
        except BadArchive as error:
            raise CommandError(f"{'the input' if file == _STREAM else file} {error}") from None
        rest = f"; {present:,} {'was' if present == 1 else 'were'} there already" if present else ""
        say(f"Imported {counted(added, 'session')}, now kept {where(settings)}{rest}")


def _settings(context: typer.Context, flags: dict[str, Any]) -> Settings:
    """A typed --data counts for more than an inherited CORRIDOR_STORE."""
    typed = {name for name in flags if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"}
    if {"data", "store"} <= typed:
        raise CommandError("--data and --store each name a store; give one, and move sessions by export, then import")
    return settings_from(flags | {"store": None} if "data" in typed else flags)


@contextlib.contextmanager
def _output(file: Path) -> Iterator[IO[bytes]]:
    if file == _STREAM:
        if sys.stdout.isatty():
            raise CommandError("an export is not text; name a file, or redirect the output")
        yield sys.stdout.buffer
        return
    try:
        out = file.open("xb")
    except FileExistsError:
        raise CommandError(f"{file} exists; name a new file") from None
    try:
        with out:
            yield out
    except BaseException:
        file.unlink()
        raise


@contextlib.contextmanager
def _input(file: Path) -> Iterator[IO[bytes]]:
    """It is read more than once, so a pipe is saved first."""
    with contextlib.nullcontext(sys.stdin.buffer) if file == _STREAM else file.open("rb") as source:
        if source.seekable():
            yield source
            return
        with tempfile.TemporaryFile() as saved:
            shutil.copyfileobj(source, saved)
            yield saved
