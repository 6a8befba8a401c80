"""`corridor tune`."""

import json
from typing import Annotated

import typer

from app.cli import flags
from app.cli.terminal import counted, plain_errors, say, warn
from app.files.options import ReadOptions


@flags.reads_a_file
def tune(
    file: flags.File,
    config: Annotated[
        str | None, flags.config_option("What is known already. It is kept, and the rest fitted.")
    ] = None,
    count: Annotated[int, typer.Option(min=5, metavar="N", help="Fit to the first N samples.")] = 10_000,
    quiet: flags.Quiet = False,
    *,
    reading: ReadOptions,
) -> None:
    """Print a configuration that fits a file: its model, and the size of its noise.

    Example: corridor tune log.csv --column temperature > oven.json
    """
    with plain_errors():
        from app.cli.configs import load_config, needs_of, sized_for
        from app.cli.summary import account, describe, slow_start
        from app.files.reader import Reader

        given = load_config(config)
        with Reader(file, reading, needs_of(given), warn) as reader:
            from app.cli import fitting
            from app.cli.offline import build_engine

            series = fitting.collect(reader, build_engine(given, reader), count)
        for sentence in [*([] if quiet else [describe(reader)]), *account(reader, quiet)]:
            say(sentence)
        with slow_start():
            fits = fitting.fit_models(sized_for(given, reader), series)
        best = fitting.simplest_good(fits)
        if not quiet:
            for fit in fits if len(fits) > 1 else ():
                say(f"{fit.model:<13} predicts the next sample to ±{fit.error:.4g}{'  <- chosen' * (fit is best)}")
            say(f"fitted to {counted(len(series.ys), 'sample')}, with {counted(best.outliers, 'outlier')}")
        print(json.dumps(best.config, indent=2))
