"""Finds where a state stepped further than its disturbance allows, and gives it the variance to do so there.

A free shift of one state at one step raises the log-likelihood by r² / 2N, at the size r / N (de Jong and Penzer's
test). The likeliest variance of such a shift is (r / N)² − 1 / N.
"""

import math

import numpy as np

from filters.gaussian import ud
from filters.gaussian.layout import Plan
from filters.gaussian.smoother.faults import Trial, log_density
from filters.gaussian.smoother.sweeps import Chain, Smoothed
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.records import Records
from filters.rows import Array, Indices

_QUIET = 1000.0  # before the recording says more, one jump is expected in this many steps
_UNSIZED = 1.0  # what the log-likelihood pays because a jump's size was fitted
_APART = 16.0  # variances by which a sample misses its side of a jump
_FREE = 1e-7  # where 1 − J N is less, rounding hides what the samples would say without the jump's variance J


def evidence(chain: Chain, found: Smoothed) -> tuple[Array, Array]:
    """For each step and state, r² / N as it would be without a jump there, and the likeliest variance of one."""
    n = chain.jumps.shape[1]
    slope, curvature = found.slope[:, -n:], found.curvature[:, -n:]
    rest = 1 - chain.jumps * curvature
    score = np.nan_to_num(slope**2 / curvature / rest)
    variance = np.clip(np.nan_to_num((score - 1) * rest / curvature), 0, ud.LARGEST)
    square = (chain.jumps * slope) ** 2 + chain.jumps * _FREE  # of the jump as it is estimated
    told = rest > _FREE
    return np.where(told, score, np.inf), np.where(told, variance, np.nan_to_num(square).clip(0, ud.LARGEST))


def threshold(chain: Chain) -> float:
    """The score s at which the Bayes factor, exp((s − 1) / 2) / √s, makes up for how rare jumps are here."""
    odds = (len(chain.jumps) + _QUIET) / (np.count_nonzero(chain.jumps.any(axis=1)) + 1)
    rough = 2 * (math.log(odds) + _UNSIZED) + 1
    return rough + math.log(rough)


def relocate(plans: Records[Plan], chain: Chain, sizes: Array, trial: Trial, reach: int) -> None:
    """Moves each jump to where it best parts the samples around it, the rejected ones too, and shifts their `trial`."""
    _relocate(plans, chain, sizes, np.flatnonzero(chain.jumps.any(axis=1)), trial, reach)


@bare_kernel
def _relocate(plans: Records[Plan], chain: Chain, sizes: Array, places: Indices, trial: Trial, reach: int) -> None:
    plan, n, earliest = plans[0], sizes.shape[1], 0
    for index in range(len(places)):
        place = best = places[index]
        latest, most = places[index + 1] - 1 if index + 1 < len(places) else len(sizes) - 1, 0.0
        for way in (-1, 1):
            gain, farthest = 0.0, min(max(place + way * reach, earliest), latest)
            for target in range(place + way, farthest + way, way):
                k = target if way < 0 else target - 1  # the row that changes sides
                for i in range(chain.y.shape[1]):
                    e, spread, noise = trial.innovation[k, i], trial.spread[k, i], trial.noise[k, i]
                    if e == e:
                        moved = e + way * ud.dot(chain.H[k, i], sizes[place], n)
                        gain += log_density(plan, trial.prior[i], moved, spread, noise)
                        gain -= log_density(plan, trial.prior[i], e, spread, noise)
                if gain > most:
                    best, most = target, gain
        for k in range(min(best, place), max(best, place)):
            for i in range(chain.y.shape[1]):
                trial.innovation[k, i] += (1 if best > place else -1) * ud.dot(chain.H[k, i], sizes[place], n)
        for i in range(n):
            chain.jumps[place, i], chain.jumps[best, i] = 0.0, chain.jumps[place, i]
        earliest = best + 1
        for way in (-1, 1):
            k = best - (way < 0)
            while 0 <= k < len(sizes) - 1 and _is_on_the_way(chain.H[k], sizes[place], -way, trial, k):
                for i in range(n):
                    chain.jumps[k + (way > 0), i] = max(chain.jumps[k + (way > 0), i], chain.jumps[best, i])
                for i in range(chain.y.shape[1]):
                    trial.innovation[k, i] = math.nan
                k += way


@bare_routine
def _is_on_the_way(H: Array, size: Array, way: int, trial: Trial, k: int) -> bool:
    """Whether a row fits neither side of a jump, and lies between them: the step then took more than one interval."""
    found = False
    for i in range(len(H)):
        e, whole = trial.innovation[k, i], way * ud.dot(H[i], size, len(size))
        if e * e > _APART * (trial.spread[k, i] + trial.noise[k, i]):
            if not 0 < e / whole < 1:
                return False
            found = True
    return found
