"""`corridor tune`."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import flags
from app.cli.terminal import CommandError, as_typed, plain_errors, say, warn
from app.files.options import ReadOptions
from app.wording import counted

if TYPE_CHECKING:
    from app.cli.configs import Config
    from app.files.reader import Reader
    from filters.calibration.fit import Recording

_MARGIN = 0.5


@flags.reads_a_file
def tune(
    file: flags.File,
    config: Annotated[
        str | None, flags.config_option("What is known already. It is kept, and the rest fitted.")
    ] = None,
    count: Annotated[int, typer.Option(min=5, metavar="N", help="Fit to the first N samples.")] = 10_000,
    reference: Annotated[list[str] | None, flags.reference_option("Fits bias and bounds too.")] = None,
    margin: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help=f"With --reference: added to the worst that was seen. Default: {_MARGIN}."),
    ] = None,
    quiet: flags.Quiet = False,
    *,
    reading: ReadOptions,
) -> None:
    """Print a configuration that fits a file: its model, and the size of its noise.

    Example: corridor tune log.csv --column temperature > oven.json

    Example: corridor tune calibration.csv --column range --reference truth > radio.json
    """
    with plain_errors():
        from app.cli.configs import load_config, needs_of, sized_for
        from app.cli.summary import account, describe, slow_start
        from app.files.reader import Reader

        if margin is not None and not (reference and 0 <= margin <= 100):
            raise CommandError("--margin goes with --reference, and is a share from 0 to 100: 0.5 adds half")
        given = load_config(config)
        if "sensors" in given and reference:
            raise CommandError(
                "--reference calibrates one sensor at a time; give a configuration without sensors, and that one's rows"
            )
        with Reader(file, replace(reading, references=as_typed(reference or [])), needs_of(given), warn) as reader:
            from app.cli.fitting import collect
            from app.cli.offline import build_engine

            # A guaranteed filter cannot be built before its bounds are fitted.
            engine = build_engine({key: given[key] for key in given if not reference or key != "filter"}, reader)
            recording = collect(reader, engine, count)
        for sentence in [*([] if quiet else [describe(reader)]), *account(reader, quiet)]:
            say(sentence)
        # Each jump of the clock that is left in the recording was accepted.
        known = sized_for(given, reader) | {"on_clock_jump": "reset"}
        with slow_start():
            if reference:
                fitted, sentences = _calibrated(known, recording, reader, _MARGIN if margin is None else margin)
            else:
                fitted, sentences = _fitted(known, recording)
        for sentence in sentences:
            if not quiet or sentence.startswith("warning"):
                say(sentence)
        del fitted["on_clock_jump"]
        print(json.dumps(fitted | {key: given[key] for key in given if key not in fitted}, indent=2))


def _fitted(known: "Config", recording: "Recording") -> tuple["Config", list[str]]:
    from app.cli.fitting import fit_models, simplest_good

    fits = fit_models(known, recording)
    best = simplest_good(fits)
    sentences = [
        f"{fit.model:<13} predicts the next sample to ±{fit.error:.4g}{'  <- chosen' * (fit is best)}"
        for fit in (fits if len(fits) > 1 else ())
    ]
    total = f"fitted to {counted(len(recording.ys), 'sample')}, with {counted(best.outliers, 'outlier')}"
    return best.config, [*sentences, total]


def _calibrated(known: "Config", recording: "Recording", reader: "Reader", margin: float) -> tuple["Config", list[str]]:
    from app.cli.reference import findings
    from filters import ConfigError, SampleError
    from filters.calibration.fit import calibrate

    if len(reader.reference_columns) != (channels := recording.ys.shape[1]):
        raise CommandError(f"give --reference once for each of the {counted(channels, 'channel')}, in their order")
    try:
        result = calibrate(known, recording, margin)
    except (ConfigError, SampleError) as error:
        raise CommandError(f"cannot calibrate: {error}") from None
    return result.fit.config, list(findings(result, recording, reader, margin))
