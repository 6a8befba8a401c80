"""`corridor run`."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, TextIO

import typer

from app.cli import flags
from app.cli.flags import Format
from app.cli.terminal import CommandError, as_typed, plain_errors, say, warn
from app.files.options import ReadOptions


@flags.reads_a_file
def run(
    file: flags.File,
    config: Annotated[str | None, flags.config_option("The session's configuration. Default: {}.")] = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="Default: jsonl, or a short table on a terminal.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the estimates to this file.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUT.png", help="Draw samples, estimate, bounds and outliers (png, svg, pdf)."),
    ] = None,
    reference: Annotated[list[str] | None, flags.reference_option("Scores the estimates and the bounds.")] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Use all samples for each estimate, later ones too.")
    ] = False,
    details: flags.Details = False,
    strict: flags.Strict = False,
    quiet: flags.Quiet = False,
    *,
    reading: ReadOptions,
) -> None:
    """Filter a file, with no server.

    Example: corridor run log.csv --column temperature --plot log.png -o estimates.csv
    """
    with plain_errors(), contextlib.ExitStack() as stack:
        from app.cli.configs import load_config, needs_of
        from app.cli.printing import Printer
        from app.cli.summary import Summary, progress, slow_start
        from app.files.reader import Reader

        _check_targets(file, output, plot)
        if smooth and details:
            raise CommandError("--details are those of the filter, and the smoother has none; leave one flag out")
        given = load_config(config)
        reading = replace(reading, references=as_typed(reference or []))
        reader = stack.enter_context(Reader(file, reading, needs_of(given), warn))
        # NumPy and numba load only now, so that a mistake in a flag or in the file is answered at once.
        from app.cli.batch import Batch
        from app.cli.hindsight import Hindsight
        from app.cli.offline import build_engine, filter_file
        from app.cli.plot import Plot
        from app.cli.reference import Scorer
        from app.labels import labelled

        engine = build_engine(given, reader)
        hindsight = stack.enter_context(contextlib.closing(Hindsight(engine))) if smooth else None
        names, filled = engine.names, engine.config.filled()
        labels = labelled(names, filled, reader.labels)
        summary, scorer = Summary(reader, labels), Scorer(engine, reader) if reference else None
        picture = Plot(engine, reader, labels, scorer.score if scorer else None) if plot else None
        out = stack.enter_context(_opened(output))
        abridged = form is None and out.isatty() and not reader.source.live
        printer = Printer(out, form or _usual_format(out, output), names, labels, engine.channels, filled, abridged)

        def deliver(batch: Batch) -> None:
            for line, reply in zip(batch.lines, batch.replies, strict=True):
                summary.add(line, reply)
            truth = scorer.add(batch) if scorer else None
            if picture:
                picture.add(batch, truth)
            printer.write(batch.replies, batch.measured)

        def take(batch: Batch) -> None:
            under_way()
            (hindsight.add if hindsight else deliver)(batch)
            advance()

        try:
            with (
                progress(reader, wanted=not quiet and (abridged or not out.isatty())) as advance,
                slow_start() as under_way,
            ):
                filter_file(reader, engine, take, details)
        except KeyboardInterrupt:
            if not reader.source.live:  # for a stream, it is the usual way to end
                raise
        with slow_start() as under_way:
            for batch in hindsight.batches() if hindsight else ():
                under_way()
                deliver(batch)
        printer.finish()
        summary.tell(quiet)
        for sentence in scorer.sentences() if scorer else ():
            say(sentence)
        if plot and picture and engine.step:
            picture.save(plot, smooth)
            if not quiet:
                say(f"drew {plot}")
        summary.conclude(strict)


def _check_targets(file: str, output: Path | None, plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise CommandError(f"--plot {plot} must end in .png, .svg, .pdf or .jpg")
    for flag, target in (("--output", output), ("--plot", plot)):
        if target and (target.is_dir() or not target.parent.is_dir()):
            raise CommandError(f"{flag} {target} must be a file in a folder that exists")
        if target and target.exists() and Path(file).exists() and target.samefile(file):
            raise CommandError(f"{flag} {target} is the file to read; give another name")


def _usual_format(out: TextIO, output: Path | None) -> Format:
    return Format.TABLE if out.isatty() else Format.CSV if output and output.suffix.lower() == ".csv" else Format.JSONL


@contextlib.contextmanager
def _opened(output: Path | None) -> Iterator[TextIO]:
    if output is None or str(output) == "-":
        yield sys.stdout
    else:
        with output.open("w", encoding="utf-8", newline="") as file:
            yield file
