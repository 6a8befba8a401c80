"""`--reference`: the score of a run and the findings of a calibration, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.cli.batch import Batch
from app.cli.plot import Truth
from app.cli.terminal import CommandError
from app.files.reader import Reader
from app.wording import counted, quoted
from filters import ConfigError
from filters.calibration.fit import Calibration, Fit, Recording
from filters.calibration.sensor import densest
from filters.engine import Engine
from filters.scoring import Score

_RULE_OF_THREE = 3  # what n independent trials never showed has a rate below 3 / n, at 95 % confidence
_TOO_FEW = 30
_DERIVATIVES = {"level": "rate", "velocity": "acceleration", "acceleration": "jerk"}


class Scorer:
    def __init__(self, engine: Engine, reader: Reader) -> None:
        self._engine, self._names = engine, reader.reference_columns
        self._first_miss: int | None = None
        try:
            self.score = Score(engine.problem, len(reader.reference_columns))
        except ConfigError as error:
            raise CommandError(f"--reference: {error}") from None

    def add(self, batch: Batch) -> Truth | None:
        """The true values of the accepted samples, and which of them the bounds missed."""
        if not batch.references:
            return None
        lines, values, regressors = zip(*batch.references, strict=True)
        truth, problem = np.array(values, float), self._engine.problem
        x = np.array([it or [None] * problem.n for it in regressors], float) if problem.kind == "regression" else None
        missed = self.score.add(*batch.as_arrays(self._engine), truth, x)
        if self._first_miss is None and missed.any():
            self._first_miss = lines[missed.any(axis=1).argmax()]
        return truth, missed

    def sentences(self) -> Iterator[str]:
        yield from scored(self.score, self._names)
        if self._first_miss is not None:
            yield f"the first miss is in line {self._first_miss}"


def scored(score: Score, names: Sequence[str]) -> Iterator[str]:
    errors, raw = score.errors, score.raw_errors
    for k, name in enumerate(names):
        if not errors.count[k]:
            yield f"against {quoted(name)}: no step has both a true value and an estimate"
            continue
        steps = int(score.steps[k])
        samples = f"; the samples' is {raw.rms[k]:.3g}" if raw.count[k] else ""
        yield (
            f"against {quoted(name)}, over {counted(steps, 'step')}: RMS error {errors.rms[k]:.3g} "
            f"(mean {errors.mean[k]:.3g}, largest {errors.largest[k]:.3g}){samples}"
        )
        unbounded = steps
        for worth, (widths, misses) in score.labels.items():
            if count := int(widths.count[k]):
                unbounded -= count
                yield (
                    f"  {worth} bounds at {_share(count, steps)} of the steps: "
                    f"held {_share(count - misses[k], count)}, missed {int(misses[k]):,}, "
                    f"mean width {widths.mean[k]:.3g}"
                )
        if unbounded:
            yield f"  no bounds at {counted(unbounded, 'step')}"


def findings(result: Calibration, recording: Recording, reader: Reader, margin: float) -> Iterator[str]:
    fit, total = result.fit, len(recording.ys)
    for name, it in zip(reader.channels, fit.channels, strict=True):
        yield (
            f"{quoted(name)} is off by {it.offset:.3g} ± {it.offset_error:.2g} on average, and around that by "
            f"{it.std:.3g} RMS and {it.largest:.3g} at most"
        )
        if it.correlation:
            yield f"  its errors follow one another (correlation {it.correlation:.2f}), so averaging gains little"
    yield from _faults_and_motion(fit)
    if "bound" in fit.config["sensor"]:
        yield f"the fitted limits have a margin of {margin * 100:g} % over the worst that was seen; --margin changes it"
    yield f"trial: fitted to the first {result.fitted:,} samples alone, and run on the other {total - result.fitted:,}"
    yield from (f"  {sentence}" for sentence in scored(result.trial, reader.reference_columns))
    broken = result.trial.labels["guaranteed"].misses.any() or result.trial.labels["heuristic"].widths.count.any()
    if broken and "bound" in fit.config["sensor"]:
        yield "  the later part broke the first's limits, as use may break these: record longer, or raise --margin"
    yield f"the configuration is fitted to all {total:,} samples"
    yield from _limits(fit, recording, reader.reference_columns)


def _faults_and_motion(fit: Fit) -> Iterator[str]:
    allowed = fit.config["filter"].get("outliers")
    sentence = f"{counted(int(fit.faulty.sum()), 'sample')} stood far apart, as faults"
    if fit.faulty.any() and allowed:
        window = allowed["window"]
        yield f"{sentence}: up to {densest(fit.faulty, window)} in {window}, where {allowed['max']} are allowed"
    elif fit.faulty.any():
        yield sentence
    elif not allowed and "bound" in fit.config["sensor"]:
        yield "no error was set apart as a fault, so none is allowed for; filter.outliers would"
    if fit.motion is not None:
        kind = fit.config["model"]["type"]
        sizes = ", ".join(f"{size:.3g}" for size in fit.motion)
        yield f"under the {kind} model, the reference's {_DERIVATIVES.get(kind, 'disturbance')} reached {sizes}"
        if not all(fit.motion):
            yield "warning: the reference shows no disturbance; unless there is none in use, give disturbance.bound"


def _limits(fit: Fit, recording: Recording, names: Sequence[str]) -> Iterator[str]:
    independent = min(it.independent for it in fit.channels)
    worth = f"this run's errors are worth about {independent:,.0f} independent ones"
    if independent < _TOO_FEW:
        yield f"{worth}: too few to show how large they can get, so a bound rests on its margin"
    else:
        rate = f"1 sample in {independent / _RULE_OF_THREE:,.0f}"
        yield f"{worth}: it shows, at 95 % confidence, that a larger one comes in fewer than {rate}"
    spans = zip(names, np.nanmin(recording.truth, axis=0), np.nanmax(recording.truth, axis=0), strict=True)
    values = " and ".join(f"{quoted(name)} outside {low:.4g} to {high:.4g}" for name, low, high in spans)
    length = counted(len(recording.ys), "sample") if recording.t is None else f"{np.ptp(recording.t):,.4g} s"
    yield (
        f"it cannot show: {values}, drift over more than {length}, other conditions or sensors, or the reference's "
        "own error. No recording proves a bound"
    )


def _share(part: float, whole: int) -> str:
    """Rounded down, so that 100 % means all."""
    return f"{int(1000 * part / whole) / 10:g} %"
