"""Why a reading repeats: it is rounded, or held until the sensor next updates, or the sensor is stuck.

Only differences between readings count, so no verdict depends on their unit or on where zero is.
"""

import math

from filters.numerics.jit import bare_routine
from filters.numerics.records import Record, vector
from filters.rows import Array

FRESH, HELD, STUCK = range(3)

_CHANGES = 16  # that are kept. No sensor is called stuck before half as many have shown its habits
_RECURS = 3  # a change is the sensor's step once it has come this often: an odd reading or a spike makes two
_ALIKE = 1e-3  # the share by which such changes may differ
_STUCK_ODDS = 1e-5  # that a sensor sticks at a given reading
_LEAST_CHANCE = 0.2  # of one more repeat, since any sensor may take to holding its readings
_RUN_MEMORY = 200.0  # runs over which the longest one fades
_HALF_STEP = 20.0  # a rounding error ends at half a step, which 99 % bounds clear at a variance of step² over this
_PRECISION = 1e-13  # of a decimal as a float


class Repeats(Record):
    """One channel's readings, as runs of equal values."""

    readings: int
    last: float
    change: float  # from the reading before
    kind: int
    repeated: int  # how often the last value has
    jumped: int  # that value was a surprise
    returned: int  # it is the least or the greatest value over again
    least: float  # of the readings that were believed
    greatest: float
    usual_run: float
    longest_run: float
    changes: int
    sizes: Array = vector(_CHANGES)  # a ring of the latest changes
    since_repeat: int  # changes
    stated: int  # the resolution is
    resolution: float  # 0 while none has shown
    decimal: float  # the last decimal place of the first value, which is all that a flat signal tells of it


@bare_routine
def note(r: Repeats, y: float) -> None:
    r.change = abs(y - r.last) if r.readings else math.nan
    r.readings, r.last = r.readings + 1, y
    if r.readings == 1:
        r.least, r.greatest, r.decimal, r.since_repeat = y, y, last_decimal(y, 1.0), _CHANGES
    elif r.change == 0:
        r.repeated, r.since_repeat = r.repeated + 1, 0
    else:
        r.sizes[r.changes % _CHANGES] = r.change
        r.changes, r.since_repeat = r.changes + 1, r.since_repeat + 1
        # Once the habits are known, one long run only widens them a little.
        run = float(r.repeated if 2 * r.changes <= _CHANGES else min(r.repeated, 2 * r.longest_run + _RECURS))
        r.usual_run += (run - r.usual_run) / min(r.changes, _CHANGES)
        r.longest_run, r.repeated, r.jumped = max(r.longest_run * (1 - 1 / _RUN_MEMORY), run), 0, 0
        r.returned = y == r.least or y == r.greatest
        if not r.stated and (r.since_repeat < _CHANGES or r.change < r.resolution):
            _find_resolution(r)


@bare_routine
def note_verdict(r: Repeats, surprising: bool, believed: bool) -> None:
    """On the latest reading."""
    if r.repeated == 0:
        r.jumped = surprising
    if believed:
        r.least, r.greatest = min(r.least, r.last), max(r.greatest, r.last)


@bare_routine
def last_decimal(y: float, place: float) -> float:
    """The last decimal place that y uses, from this one down."""
    while place > _PRECISION * abs(y) > 0:
        units = abs(y) / place
        if abs(units - math.floor(units + 0.5)) <= _PRECISION * units:
            break
        place /= 10
    return place


@bare_routine
def _find_resolution(r: Repeats) -> None:
    """The third smallest of the latest changes, if it recurs."""
    count = min(r.changes, _CHANGES)
    first = second = third = math.inf
    for i in range(count):
        size = r.sizes[i]
        first, second, third = min(first, size), min(second, max(first, size)), min(third, max(second, size))
    alike = 0
    for i in range(count):
        alike += abs(r.sizes[i] - third) <= _ALIKE * r.sizes[i]
    r.resolution = third if alike >= _RECURS and r.since_repeat < _CHANGES else min(r.resolution, third)


@bare_routine
def rounding_variance(r: Repeats) -> float:
    return r.resolution * r.resolution / 12


@bare_routine
def chance_of_repeat(r: Repeats, noise: float) -> float:
    """That a fresh reading with this variance equals the last, at most: with the signal still and mid-step."""
    dither = noise - r.resolution * r.resolution / 2  # a signal on the edge of a step flickers without any noise
    return math.erf(r.resolution / math.sqrt(8 * dither)) if dither > 0 else 1.0


@bare_routine
def undithered_variance(r: Repeats, noise: float) -> float:
    """The part of the rounding error that readings share, and that averaging therefore leaves."""
    return undithered(r.resolution if r.resolution or r.changes >= _RECURS else r.decimal, noise)


@bare_routine
def undithered(step: float, noise: float) -> float:
    if not step * step > noise:
        return 0.0
    return step * step / _HALF_STEP * undamped(noise / (step * step))


@bare_routine
def undamped(scatter: float) -> float:
    """The share of the rounding error that is left, for readings whose variance is `scatter` times the step's square.

    Rounding alone explains up to 1/4. Noise of variance σ² damps the error's first harmonic by exp(−2π² σ² / step²).
    """
    return math.exp(-2 * math.pi**2 * max(scatter - 1 / 4, 0.0))


@bare_routine
def classify(r: Repeats, noise: float, may_hold: int) -> None:
    """Sets the `kind` of the latest reading, for a sensor whose error has this variance, if its changes show that."""
    # After a surprise the repeats bear it out, unless the sensor always holds its readings for that long.
    confirms = r.jumped and (r.repeated > r.longest_run or r.usual_run < 2 or 2 * r.changes <= _CHANGES)
    kind = _kind_of_repeat(r, min(noise, _scatter(r))) if r.repeated and not confirms else FRESH
    r.kind = FRESH if kind == HELD and not may_hold else kind


@bare_routine
def _kind_of_repeat(r: Repeats, noise: float) -> int:
    chance = chance_of_repeat(r, noise)
    beyond = (r.repeated - r.longest_run) / (1 + r.usual_run)  # in usual runs
    if r.returned or (beyond > 0 and not r.least < r.last < r.greatest):  # it rests at a limit
        return FRESH
    if beyond > 0 and 2 * r.changes > _CHANGES and max(chance, _LEAST_CHANCE) ** beyond < _STUCK_ODDS:
        return STUCK
    return HELD if chance < 0.5 and (r.repeated > 1 or r.usual_run > 0.5) else FRESH


@bare_routine
def _scatter(r: Repeats) -> float:
    """The variance of white noise that would make the latest changes."""
    count, total = min(r.changes, _CHANGES), 0.0
    for i in range(count):
        total += r.sizes[i] * r.sizes[i]
    return total / (2 * max(count, 1))
