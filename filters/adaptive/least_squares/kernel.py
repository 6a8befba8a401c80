"""One channel's recursion: judge the sample, admit it or set it aside, fit again, report."""

import math

from filters.adaptive.least_squares.bias import add_moments, reach_of_bias, sum_moments
from filters.adaptive.least_squares.blend import score, share_out
from filters.adaptive.least_squares.givens import leverage
from filters.adaptive.least_squares.layout import AUTO, ChannelState, Constants, Now, Settings, Windows, copy
from filters.adaptive.least_squares.noise import fault_probability, note_resolution, quantile, weigh
from filters.adaptive.least_squares.summary import summarise
from filters.adaptive.least_squares.windows import admit, refit, sweep
from filters.numerics.angles import wrapped
from filters.numerics.jit import bare_kernel, bare_routine
from filters.rows import (
    ANOMALY,
    CONFIDENCE,
    CONFLICTS,
    ESTIMATE,
    OK,
    PREDICTED,
    RESET,
    SPIKE,
    STATUS,
    WARMUP,
    WORTH,
    Array,
    Y,
)

_LARGEST = 1e150  # beyond this a square overflows
_UNUSABLE = 2.0  # stands for the probability of a fault in such a sample
_WILD = 0.9  # `auto` sets a sample aside from this probability of a fault


@bare_kernel
def run(constants: Constants, state: ChannelState, rows: Array, out: Array, sample: Array) -> int:
    """Returns how many rows it took. It stops early when `tortuosity` is due to review the length.

    The stages are called from here alone, since every level of nesting has them compiled once more.
    """
    settings, now, windows, work = constants.settings[0], state.now[0], state.windows, constants.work
    blends, start, drift = constants.blends, constants.start, constants.drift
    triangles, fits, moments, result = state.triangles, state.fits, state.moments, state.result
    for k in range(-now.stale, len(rows)):  # row -1 only brings the fits up to date
        status, anomaly, ready = PREDICTED, math.nan, 0
        if k >= 0 and _read(settings, now, rows[k], result[0, 0], sample):
            status, anomaly = OK, 0.0
            if not _is_echo(now, sample[-2]):
                guess, noise, anomaly = _judge(now, windows, triangles, fits, drift, work, sample)
                status, ready = _triage(settings, now, state.held, sample, guess, anomaly)
                if settings.method == AUTO and ready:
                    score(windows, blends, start, state.weights, sample[-2], guess, noise, status == RESET)
        for i in range(ready):
            admit(settings, now, windows, state.samples, state.blocks, state.sums, state.held[i], work)
            if settings.bias and settings.exponential:
                add_moments(windows, moments, state.held[i], now.count)
        if ready or k < 0:
            if not settings.exponential:
                sweep(windows, state.sums, state.samples, state.blocks, now.count, settings.block, work)
            refit(settings, now, windows, state.sums, triangles, fits, constants.prior, work)
            if settings.method == AUTO:
                share_out(now, windows, blends, start, state.weights, settings.first)
            summarise(settings, now, windows, fits, drift, result)
            if settings.bias:
                if not settings.exponential:
                    sum_moments(windows, moments, state.samples, now.count)
                reach_of_bias(settings, now, windows, triangles, fits, moments, state.bias_reach, work)
            _trace(now, result, state.path)
        if k >= 0:
            _report(settings, now, result, state.bias_reach, drift, constants.quantiles, out[k], status, anomaly)
        if now.count == now.due:
            return k + 1
    return len(rows)


@bare_routine
def _read(settings: Settings, now: Now, row: Array, estimate: float, sample: Array) -> bool:
    """Whether the row has a measurement."""
    n, y, period = len(sample) - 2, row[Y + settings.channel], settings.period
    # A row with all of its matrices is the step of a forecast that moves nothing.
    now.idle += now.count > 0 and len(row) == settings.regressors + n
    now.innovation, now.echoes = math.nan, max(now.echoes - 1, 0)
    if y != y:
        return False
    for j in range(n):
        sample[j] = row[settings.regressors + j] if settings.regressors else 1.0
    if abs(y) <= _LARGEST:
        note_resolution(now, y, settings.resolution)
    y -= settings.offset
    if period:
        around = estimate if estimate == estimate else period / 2
        y = around + ((y - around + period / 2) % period - period / 2)
    sample[n] = y
    sample[n + 1] = weigh(now, settings.stated, row[Y + settings.channels + settings.channel], settings.resolution)
    return True


@bare_routine
def _is_echo(now: Now, y: float) -> bool:
    """Whether y is back to normal after a spike that is still among its regressors, and would pin a coefficient."""
    return now.echoes > 0 and abs(y - now.usual) < abs(now.spike - now.usual) / 2


@bare_routine
def _judge(
    now: Now, windows: Windows, triangles: Array, fits: Array, drift: Array, work: Array, sample: Array
) -> tuple[float, float, float]:
    """The prediction of y, the variance of its residual and the probability of a fault. NaN where there is none."""
    n = len(drift)
    for j in range(n + 1):
        if not abs(sample[j]) <= _LARGEST:
            return math.nan, math.nan, _UNUSABLE
    total = guess = noise = variance = 0.0
    for i in range(len(windows)):
        window = windows[i]
        window.guess = 0.0
        for j in range(n):
            work[0, j] = sample[j]
            window.guess += sample[j] * fits[i, 0, j]
        window.leverage = leverage(triangles[i], work) if abs(window.guess) < math.inf else math.inf
        if window.share > 0 and window.leverage < math.inf:
            total += window.share
            step = window.guess - guess
            guess += window.share / total * step
            noise += window.share * window.misfit / sample[n + 1]
            variance += window.share * (window.misfit * window.leverage + step * (window.guess - guess))
    if not total > 0:
        return math.nan, math.nan, 0.0
    variance = (variance + noise) / total
    for j in range(n):
        variance += drift[j] * now.idle * sample[j] * sample[j]
    now.innovation = sample[n] - guess
    return guess, noise / total, fault_probability(now, variance)


@bare_routine
def _triage(settings: Settings, now: Now, held: Array, sample: Array, guess: float, anomaly: float) -> tuple[int, int]:
    """The status, and how many samples it leaves in `held` to be admitted."""
    status, informative = SPIKE if anomaly > 0.5 else OK, False
    for j in range(len(sample) - 2):
        informative |= sample[j] != 0
    # Without regressors a sample would only push informative ones out of the window.
    if anomaly == _UNUSABLE or not informative:
        return status, 0
    wild = settings.method == AUTO and anomaly > _WILD
    if wild:
        now.spike, now.usual, now.echoes = sample[-2], now.usual if now.echoes else guess, settings.lags + 1
    copy(sample, held[now.held if wild else 0])
    now.held = now.held + 1 if wild else 0
    if now.held < len(held):
        return status, 0 if wild else 1
    # So long a run of wild samples is a real change: the past is dropped, and they are the new start.
    now.count = now.held = now.echoes = now.blending = 0
    now.resets += 1
    return RESET, len(held)


@bare_routine
def _trace(now: Now, result: Array, path: Array) -> None:
    now.stale = False
    along = len(path) - 1 - (now.due - now.count)
    if 0 <= along < len(path):
        copy(result[0], path[along])


@bare_routine
def _report(
    settings: Settings,
    now: Now,
    result: Array,
    bias: Array,
    drift: Array,
    table: Array,
    out: Array,
    status: int,
    anomaly: float,
) -> None:
    n = len(drift)
    states, period = n * settings.channels, settings.period
    reach = quantile(table, now.freedom if now.count else math.inf)
    for j in range(n):
        estimate, std = result[0, j], math.sqrt(result[1, j] + drift[j] * now.idle)
        if period:
            estimate = wrapped(estimate, period)
        column, known = ESTIMATE + settings.channel + j, std < math.inf
        out[column], out[column + 3 * states] = estimate, std
        radius = reach * std + bias[j] if settings.bias else reach * std
        out[column + states] = estimate - radius if known else -math.inf
        out[column + 2 * states] = estimate + radius if known else math.inf
        if status == OK and not known:
            status = WARMUP
    if anomaly == _UNUSABLE:
        anomaly = 1.0
    if settings.channel and out[STATUS] != PREDICTED:  # the graver news of two channels
        status = int(out[STATUS]) if status == PREDICTED else max(status, int(out[STATUS]))
        anomaly = anomaly if anomaly > out[ANOMALY] else out[ANOMALY]
    out[STATUS], out[WORTH], out[ANOMALY], out[CONFLICTS] = status, CONFIDENCE, anomaly, 0.0
