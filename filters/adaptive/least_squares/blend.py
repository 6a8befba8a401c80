"""`auto`: shares the estimate among the windows by how well they have predicted.

The candidates are blends of neighbouring windows. A blend tapers its oldest samples, and so beats any single window.
Their weights follow Bayes' rule, tempered, and a little weight always returns to each, so that none is written off.
"""

import math

from filters.adaptive.least_squares.layout import Now, Windows, copy
from filters.numerics.jit import bare_routine
from filters.rows import Array

_TEMPER = 0.35
_TAIL = 8.0  # degrees of freedom of the errors' likelihood
_RETURN = 5e-4
_EVIDENCE = 4.0  # the tempered odds at which the first window is given up early
_SHORT_SERIES = 40  # such as a calibration, which should get plain least squares unless the odds are far higher


@bare_routine
def score(
    windows: Windows, blends: Array, start: Array, weights: Array, y: float, guess: float, noise: float, afresh: bool
) -> None:
    """Learn from each window's prediction of y. A window that could not predict it goes with the common `guess`."""
    if afresh:
        copy(start, weights)
    if afresh or guess != guess:
        return
    total = 0.0
    for b in range(len(blends)):
        error = mass = 0.0
        for i in range(len(windows)):
            part = blends[b, i] * windows[i].trust
            error += part * (y - (windows[i].guess if windows[i].leverage < math.inf else guess))
            mass += part
        squared = (error / mass) ** 2 / (_TAIL * noise)
        likelihood = (1 + (squared if squared < 1e100 else 1e100)) ** (-_TEMPER * (_TAIL + 1) / 2)
        weights[b] = ((1 - _RETURN) * weights[b] + _RETURN * start[b]) * likelihood
        total += weights[b]
    for b in range(len(blends)):
        weights[b] /= total


@bare_routine
def share_out(now: Now, windows: Windows, blends: Array, start: Array, weights: Array, first: int) -> None:
    _set_trust(windows)
    shorter_wins, evidence = False, _EVIDENCE if now.count > _SHORT_SERIES else _EVIDENCE**3
    for b in range(len(blends)):
        shorter_wins |= weights[b] * start[-1] > evidence * weights[-1] * start[b]
    if now.count > windows[first].length or windows[first].trust < 0.25 or shorter_wins:
        now.blending = True
    total = 0.0
    for i in range(len(windows)):
        share = 0.0
        for b in range(len(blends)):
            share += weights[b] * blends[b, i]
        windows[i].share = share * windows[i].trust if now.blending else i == first
        total += windows[i].share
    for i in range(len(windows)):
        windows[i].share /= total


@bare_routine
def _set_trust(windows: Windows) -> None:
    """A window that holds a spike or a step has far larger residuals than chance allows beside a clean one."""
    plausible = math.inf
    for i in range(len(windows)):
        if windows[i].freedom >= 3:
            plausible = min(plausible, windows[i].misfit * (4 + 200 / windows[i].freedom))
    for i in range(len(windows)):
        ratio = min(plausible / windows[i].misfit, 1.0)
        windows[i].trust = max(ratio * ratio, 1e-100)
