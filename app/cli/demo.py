"""`corridor demo`."""

import contextlib
import itertools
import math
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from app.cli import flags, simulation
from app.cli.flags import Format
from app.cli.terminal import plain_errors, say
from app.wording import counted

if TYPE_CHECKING:
    from corridor_client import Client, Estimate


def demo(
    url: flags.Url = flags.DEFAULT_URL,
    session: flags.Session = "demo",
    filter_type: Annotated[
        Literal["fault-tolerant", "guaranteed", "kalman"], typer.Option("--filter", help="The session's filter.")
    ] = "fault-tolerant",
    rate: Annotated[float, typer.Option(min=0.01, max=10_000, metavar="HZ", help="Samples a second.")] = 10,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many samples.")] = None,
    wait: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="Give up on an absent server. Default: never.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Makes the noise and the faults repeatable.")] = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="Print each reply. Default: only on a terminal.")
    ] = None,
) -> None:
    """Stream a simulated faulty sensor to a server, until Ctrl-C.

    It is an oven's thermometer, with noise, spikes and dropouts. Start `corridor serve` before or after it.

    Example: corridor demo --filter guaranteed --session oven
    """
    with plain_errors():
        from app.cli.remote import connected
        from corridor_client import NotFoundError

        config = {**simulation.config_for(filter_type), "id": session}
        form = form or (Format.TABLE if sys.stdout.isatty() else None)
        sent = outliers = 0
        say(f"streaming a simulated sensor to session {session}; the dashboard is at {url}")
        patience = math.inf if wait is None else wait
        with contextlib.suppress(KeyboardInterrupt), connected(url, connect_timeout=patience, retry_for=wait) as client:
            while count is None or sent < count:
                try:
                    for estimate in _stream(client, config, rate, count and count - sent, seed, form):
                        sent, outliers = sent + 1, outliers + (estimate.status == "outlier")
                except NotFoundError:
                    say(f"session {session} is gone; creating it again")
                    time.sleep(1)
        say(f"sent {counted(sent, 'sample')}, with {counted(outliers, 'outlier')}")


def _stream(
    client: "Client", config: dict[str, Any], rate: float, count: int | None, seed: int | None, form: Format | None
) -> Iterator["Estimate"]:
    from app.cli.printing import Printer
    from app.cli.remote import as_estimate

    session = client.create(config)
    info = session.info()
    printer = Printer(sys.stdout, form, info.names, info.names, info.channels, info.config) if form else None
    start, began = max(time.time(), info.latest.t + 1 / rate if info.latest else 0), time.monotonic()
    for t, reading in itertools.islice(simulation.readings(start, 1 / rate, seed), count):
        time.sleep(max(0.0, began + (t - start) - time.monotonic()))
        estimate = session.send(reading.y, t=t)
        if printer:
            printer.write([as_estimate(estimate)], [[reading.y]])
        yield estimate
