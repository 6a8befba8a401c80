"""The arithmetic of the adaptive methods. `plain` holds the guaranteed filter's rows out, and `own` a method's."""

import math

from filters.guaranteed.steps import bounds_at
from filters.numerics.jit import bare_kernel, bare_routine
from filters.rows import ANOMALY, ESTIMATE, GUARANTEED, HEURISTIC, RESET, STATUS, WORTH, Array, Y

# A channel's moments: of how many values, their mean and their squared deviations, the last one, the smallest change.
COUNT, MEAN, SQUARES, LAST, STEP, MOMENTS = range(6)
# A channel's cell: the count and the mean of this window's samples, the set that they allow, and the cell's ends.
FLOOR, CEILING, LOW, HIGH, CELL = range(2, 7)

_MIXTURE = 10.0  # Lai's c, which puts the sequence's tightest stretch at some tens to hundreds of samples
_BY_CHANCE = 1.5  # standard errors of a correlation that are put down to chance, so that independent errors pay little
_FIRST_RESIDUALS = 10
_ROUNDING = 2.0**-50


@bare_kernel
def combine(plain: Array, own: Array, worth: int, periods: Array, out: Array) -> None:
    """Cut the plain bounds with a method's own. They stand uncut during a conflict, and where the two do not meet."""
    n = (plain.shape[1] - ESTIMATE) // 3
    for k in range(len(plain)):
        sound = plain[k, WORTH] == GUARANTEED
        for j in range(ESTIMATE):
            out[k, j] = plain[k, j]
        out[k, WORTH] = worth if sound else HEURISTIC
        for j in range(ESTIMATE, ESTIMATE + n):
            estimate, low, high, period = plain[k, j], plain[k, j + n], plain[k, j + 2 * n], periods[j - ESTIMATE]
            turns = whole_turns(estimate - own[k, j], period)
            point, lower, upper = own[k, j] + turns, own[k, j + n] + turns, own[k, j + 2 * n] + turns
            if sound and lower < high and low < upper and lower <= upper and upper - lower < math.inf:
                lower, upper = max(lower, low), min(upper, high)
                estimate = min(max(point, lower), upper) if point == point else lower / 2 + upper / 2
            else:
                lower, upper = low, high
            if period and (estimate < 0 or estimate >= period):
                wrapped = estimate % period % period  # the first can round up to the period
                turns = whole_turns(wrapped - estimate, period)
                error = _ROUNDING * (abs(turns) + max(abs(low), abs(high)))
                estimate, low, high = wrapped, min(low + turns - error, wrapped), max(high + turns + error, wrapped)
                lower, upper = min(lower + turns, wrapped), max(upper + turns, wrapped)
            out[k, j], out[k, j + n], out[k, j + 2 * n] = estimate, lower, upper
            out[k, j + 3 * n], out[k, j + 4 * n] = (low, high) if sound else (math.nan, math.nan)


@bare_kernel
def enclose(own: Array, other: Array, periods: Array) -> None:
    """Widen the bounds in `own` to hold those in `other`."""
    n = len(periods)
    for k in range(len(own)):
        for j in range(ESTIMATE, ESTIMATE + n):
            turns = whole_turns(own[k, j] - other[k, j], periods[j - ESTIMATE])
            own[k, j] = own[k, j] / 2 + (other[k, j] + turns) / 2
            own[k, j + n] = min(own[k, j + n], other[k, j + n] + turns)
            own[k, j + 2 * n] = max(own[k, j + 2 * n], other[k, j + 2 * n] + turns)


@bare_kernel
def sequence(
    rows: Array, plain: Array, moments: Array, changes: Array, means: Array, resolution: Array, alpha: float,
    period: float, own: Array,
) -> None:  # fmt: skip
    """`changes` sums each channel's squared changes. `means` holds the least and the greatest mean of the errors."""
    m = len(moments)
    lower, upper = bounds_at(m)
    for k in range(len(rows)):
        for i in range(m):
            seen, y = moments[i], rows[k, Y + i]
            if plain[k, STATUS] == RESET:
                seen[COUNT] = 0.0
            if plain[k, ANOMALY] == 0 and y == y:
                y += whole_turns(seen[MEAN] - y, period) if seen[COUNT] else 0.0
                changes[i] = changes[i] + (y - seen[LAST]) * (y - seen[LAST]) if seen[COUNT] else 0.0
                _observe(seen, y)
            radius = _radius(seen, changes[i], resolution[i] if resolution[i] >= 0 else seen[STEP], alpha)
            own[k, ESTIMATE + i] = seen[MEAN] - (means[0, i] + means[1, i]) / 2
            own[k, lower + i] = seen[MEAN] - means[1, i] - radius
            own[k, upper + i] = seen[MEAN] - means[0, i] + radius


@bare_routine
def _observe(seen: Array, value: float) -> None:
    if not seen[COUNT]:
        seen[MEAN], seen[SQUARES], seen[LAST], seen[STEP] = value, 0.0, value, math.inf
    seen[COUNT] += 1
    deviation = value - seen[MEAN]
    seen[MEAN] += deviation / seen[COUNT]
    seen[SQUARES] += deviation * (value - seen[MEAN])
    if abs(value - seen[LAST]) > _ROUNDING * abs(value):
        seen[STEP] = min(seen[STEP], abs(value - seen[LAST]))
    seen[LAST] = value


@bare_routine
def _worth(count: float, squares: float, changes: float) -> float:
    """How many independent samples these are worth, if each error keeps the share ρ of the one before."""
    found = 1 - changes / (2 * squares)  # by von Neumann's ratio
    rho = max(found - _BY_CHANCE * (1 - found) / math.sqrt(count), 0.0)
    return count * (1 - rho) / (1 + rho)


@bare_routine
def undithered(step: float, variance: float) -> float:
    """The bias of readings that are rounded to a step. That explains a variance of step² / 4, and more dithers it."""
    if not 0 < step < math.inf:
        return step
    return step / 2 * math.exp(-2 * math.pi**2 * max(variance / step / step - 0.25, 0.0))


@bare_routine
def _radius(seen: Array, changes: float, step: float, alpha: float) -> float:
    """Lai's t mixture, and the bias of a sensor that rounds to this step."""
    if seen[COUNT] < 2 or not 0 < seen[SQUARES] < math.inf or not 0 < changes < math.inf or step == math.inf:
        return math.inf
    n = _worth(seen[COUNT], seen[SQUARES], changes)
    variance, total = seen[SQUARES] / seen[COUNT], n + _MIXTURE
    shortfall = -math.expm1(math.log(alpha * alpha * _MIXTURE / total) / n)  # 1 − g
    if n <= shortfall * total:
        return math.inf
    bias = undithered(step, variance)
    return float(math.sqrt(variance * total * shortfall / (n - shortfall * total)) + bias + _ROUNDING * abs(seen[MEAN]))


@bare_kernel
def halve(rows: Array, plain: Array, cells: Array, means: Array, window: int, period: float, own: Array) -> None:
    m = len(cells)
    lower, upper = bounds_at(m)
    for k in range(len(rows)):
        for i in range(m):
            cell, y = cells[i], rows[k, Y + i]
            if plain[k, STATUS] == RESET:
                cell[COUNT], cell[LOW] = 0.0, -math.inf
            turns = whole_turns(_middle(cell) - plain[k, ESTIMATE + i], period)
            low, high = plain[k, lower + i] + turns, plain[k, upper + i] + turns
            if plain[k, ANOMALY] == 0 and y == y:
                _stay_within(cell, low, high)
                y += whole_turns(_middle(cell) - y, period)
                # What the guaranteed set still allows is never ruled out: with `outliers`, y may be faulty.
                _eliminate(cell, min(y - rows[k, Y + 3 * m + i], low), max(y - rows[k, Y + 2 * m + i], high))
                _choose(cell, y - means[i], window)
                _stay_within(cell, low, high)
            own[k, ESTIMATE + i] = math.nan
            own[k, lower + i], own[k, upper + i] = cell[LOW] - turns, cell[HIGH] - turns


@bare_routine
def _stay_within(cell: Array, low: float, high: float) -> None:
    """A cell that has left the guaranteed set starts again from it."""
    if not (-math.inf < cell[LOW] <= high and low <= cell[HIGH] < math.inf):
        cell[LOW], cell[HIGH] = low, high


@bare_routine
def _eliminate(cell: Array, low: float, high: float) -> None:
    """Drop each half that this window's samples rule out. The latest allows `low` to `high`."""
    if cell[COUNT]:
        low, high = max(low, cell[FLOOR]), min(high, cell[CEILING])
    cell[FLOOR], cell[CEILING] = low, high
    while cell[LOW] < _middle(cell) < cell[HIGH] and not low <= _middle(cell) <= high:
        cell[LOW if _middle(cell) < low else HIGH] = _middle(cell)


@bare_routine
def _choose(cell: Array, y: float, window: int) -> None:
    """The half whose midpoint has the smaller sum of squared residuals is the one on the side of the window's mean."""
    cell[COUNT] += 1
    cell[MEAN] = cell[MEAN] + (y - cell[MEAN]) / cell[COUNT] if cell[COUNT] > 1 else y
    if cell[COUNT] >= window:
        cell[COUNT] = 0.0
        if cell[LOW] < _middle(cell) < cell[HIGH]:
            cell[LOW if _middle(cell) < cell[MEAN] else HIGH] = _middle(cell)


@bare_routine
def _middle(cell: Array) -> float:
    return float(cell[LOW] / 2 + cell[HIGH] / 2)


@bare_kernel
def limit_errors(
    row: Array, C: Array, estimate: Array, spreads: Array, moments: Array, latest: Array, period: float
) -> None:
    """Narrow the row's limits by Kalman's residuals: around each within its `spreads`, or else by their moments.

    The published minimax rule also cuts with y − C X. The set's own update does just that.
    """
    m = len(C)
    for i in range(m):
        residual = row[Y + i]
        for j in range(len(estimate)):
            residual -= C[i, j] * estimate[j] if C[i, j] else 0.0
        if not abs(residual) < math.inf:
            continue
        residual -= whole_turns(residual, period)
        if len(spreads):
            middle, reach = residual, 3 * spreads[i]
        else:
            middle, reach = _usual_residuals(moments[i], latest[i], residual)
        lower, upper = Y + 2 * m + i, Y + 3 * m + i
        # Residuals that differ by rounding alone come from a stuck reading, and say nothing of its error.
        if reach > 1000 * _ROUNDING * abs(row[Y + i]) and middle - reach < row[upper] and row[lower] < middle + reach:
            row[lower], row[upper] = max(row[lower], middle - reach), min(row[upper], middle + reach)


@bare_routine
def _usual_residuals(seen: Array, latest: Array, residual: float) -> tuple[float, float]:
    """μ of the earlier residuals, and 2σ, 3σ or no limit by how far this one lies from it. Then counts this one in."""
    count, mean, squares = int(seen[COUNT]), seen[MEAN], seen[SQUARES]
    needed = _FIRST_RESIDUALS
    if len(latest):
        slot, count, needed = count % len(latest), min(count, len(latest)), min(needed, len(latest))
        mean = squares = 0.0
        for j in range(count):
            mean += latest[j] / count
        for j in range(count):
            squares += (latest[j] - mean) * (latest[j] - mean)
        latest[slot] = residual
    _observe(seen, residual)
    std = math.sqrt(squares / (count - 1)) if count >= needed else math.nan
    distance = abs(residual - mean)
    return mean, 2 * std if distance <= std else 3 * std if distance <= 2 * std else math.inf


@bare_routine
def whole_turns(difference: float, period: float) -> float:
    """The whole turns nearest to a difference of headings. 0 for a state that is none."""
    turns = difference + period / 2 - (difference + period / 2) % period if period else 0.0
    return turns if period / 2 < abs(turns) < math.inf else 0.0
