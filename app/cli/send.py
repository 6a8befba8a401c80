"""`corridor send`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from app.cli import flags
from app.cli.flags import Format
from app.cli.terminal import CommandError, plain_errors, warn
from app.files.options import ReadOptions


@flags.reads_a_file
def send(
    file: flags.File,
    session: flags.Session,
    url: flags.Url = flags.DEFAULT_URL,
    config: Annotated[str | None, flags.config_option("Create the session with this, or check that it has it.")] = None,
    speed: Annotated[
        float,
        typer.Option(
            min=0, metavar="TIMES", help="1 replays at the recorded speed, 10 ten times as fast, 0 at full speed."
        ),
    ] = 0,
    producer: Annotated[
        str | None, typer.Option(metavar="NAME", help="Under one name, sending a file again adds only its new rows.")
    ] = None,
    form: Annotated[Format | None, typer.Option("--format", help="Print each reply.")] = None,
    details: flags.Details = False,
    strict: flags.Strict = False,
    quiet: flags.Quiet = False,
    *,
    reading: ReadOptions,
) -> None:
    """Replay a file to a server, or follow standard input.

    Example: corridor send log.csv --session oven --column temperature --speed 60

    Example: cat /dev/ttyUSB0 | corridor send - --session scale
    """
    with plain_errors(), contextlib.ExitStack() as stack:
        from app.cli.configs import load_config, needs_of
        from app.cli.remote import connected, existing
        from app.cli.replay import Replay, open_session
        from app.files.reader import Reader

        if file != "-" and not Path(file).exists():  # said before any wait for the server
            raise CommandError(f"cannot open {file}: No such file or directory")
        given = None if config is None else load_config(config)
        client = stack.enter_context(connected(url, retry_for=300 if Path(file).is_file() else None))
        found = existing(client, session)
        reader = stack.enter_context(Reader(file, reading, needs_of(found.config if found else given or {}), warn))
        info = open_session(client, session, found, given, reader, quiet)
        replay = Replay(reader, info, form, quiet)
        replay.run(client.session(session, producer=producer, details=details), speed)
        replay.summary.conclude(strict)
