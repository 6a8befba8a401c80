"""`corridor watch`."""

import contextlib
import itertools
import sys
from typing import Annotated

import typer

from app.cli import flags
from app.cli.flags import Format
from app.cli.terminal import CommandError, Exit, plain_errors, say, warn


def watch(
    session: Annotated[str, typer.Argument(metavar="ID", callback=flags.session_id, help="The session.")],
    url: flags.Url = flags.DEFAULT_URL,
    after: Annotated[
        int | None,
        typer.Option(min=0, metavar="STEP", help="Start after this step; 0 for all that is kept. Default: now."),
    ] = None,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many estimates.")] = None,
    form: Annotated[Format | None, typer.Option("--format", help="Default: jsonl, or table on a terminal.")] = None,
    details: flags.Details = False,
) -> None:
    """Print a session's estimates as they are made, until Ctrl-C.

    Example: corridor watch oven --after 0 --format csv
    """
    with plain_errors(), contextlib.suppress(KeyboardInterrupt):
        from app.cli.printing import Printer
        from app.cli.remote import as_estimate, connected, existing
        from app.labels import labelled

        with connected(url, ("CORRIDOR_TOKEN", "CORRIDOR_READ_TOKEN"), retry_for=None) as client:
            if (info := existing(client, session)) is None:
                raise CommandError(
                    f"there is no session '{session}' on {url}; `corridor send` creates one", Exit.FAILED
                )
            form = form or (Format.TABLE if sys.stdout.isatty() else Format.JSONL)
            say(f"watching {session}, now at step {info.step:,}")
            estimates = client.session(session, details=details).watch(
                info.step if after is None else after, on_gap=lambda gap: warn(str(gap))
            )
            shape = None
            for estimate in itertools.islice(estimates, count):
                states, alarms = len(estimate.estimate), list(estimate.alarms or ())
                if shape != (states, alarms):  # the first, or a patch has changed the columns
                    info, shape = client.session(session).info() if shape else info, (states, alarms)
                    names = labels = [f"state{i + 1}" for i in range(states)]  # those of an earlier model
                    if states == len(info.names):
                        names, labels = info.names, labelled(info.names, info.config)
                    config = info.config | {"alarms": estimate.alarms or {}}
                    printer = Printer(sys.stdout, form, names, labels, info.channels, config)
                printer.write([as_estimate(estimate)])
