"""What the kernel is told, and what it keeps. Each channel has constants and a state of its own.

A sample is the row x[n], y, weight. Several windows of different lengths are fitted side by side.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.numerics.jit import bare_routine
from filters.rows import Array

Record = Any  # one element of a structured array

AUTO, TORTUOSITY, FIXED = range(3)

TINY = 1e-250  # stands in for a variance of zero

SETTINGS = np.dtype(
    [
        ("method", "<i8"),
        ("exponential", "<i8"),
        ("channel", "<i8"),
        ("channels", "<i8"),
        ("regressors", "<i8"),  # their column in a row, or 0 for a constant
        ("first", "<i8"),  # the window that is used until another proves better
        ("lags", "<i8"),  # the order of an autoregression, or 0
        ("block", "<i8"),  # samples in a block
        ("offset", "<f8"),
        ("stated", "<i8"),  # the configuration gives the noise
        ("period", "<f8"),  # 0 for none
        ("bias", "<f8"),  # the limit of an unknown offset of y
        ("resolution", "<f8"),  # the step of y, or NaN if it is to be learned
    ]
)

NOW = np.dtype(
    [
        ("count", "<i8"),  # samples admitted since the start or the last reset
        ("idle", "<i8"),  # steps since the last of them
        ("held", "<i8"),  # wild samples in a row
        ("echoes", "<i8"),  # steps for which the latest of them is still a regressor
        ("resets", "<i8"),
        ("blending", "<i8"),  # `auto` has left its first window
        ("due", "<i8"),  # the count at which `tortuosity` next reviews the length
        ("stale", "<i8"),  # the fits have to be made again
        ("stated", "<i8"),  # the latest sample's noise was given, not learned
        ("repeats", "<i8"),  # how often `gap` has been seen
        ("gap", "<f8"),  # the smallest change of y
        ("grid", "<f8"),  # the last decimal place that y has used
        ("last", "<f8"),  # the latest y
        ("spike", "<f8"),  # the y of the latest wild sample
        ("usual", "<f8"),  # and what was expected in its place
        ("unit", "<f8"),  # the given variance of a sample of weight 1, or NaN
        ("noise", "<f8"),  # the variance in use for such a sample
        ("freedom", "<f8"),  # of that variance; infinite for a given one
        ("fault_rate", "<f8"),
        ("innovation", "<f8"),
    ]
)

WINDOW = np.dtype(
    [
        ("length", "<i8"),
        ("mass", "<f8"),  # the sum of the samples' weights by age
        ("square_mass", "<f8"),  # and of their squares
        ("freedom", "<f8"),  # of the residuals
        ("misfit", "<f8"),  # their variance
        ("trust", "<f8"),  # below 1 where another window fits far better
        ("share", "<f8"),  # in the estimate
        ("guess", "<f8"),  # its prediction of the latest y
        ("leverage", "<f8"),  # that prediction's variance over the noise's
    ]
)


class Constants(NamedTuple):
    settings: NDArray[Any]
    prior: Array  # the prior as samples, each with its precision for a weight
    drift: Array  # n: the stated variance that a coefficient gains in a step
    blends: Array  # blends × windows: the mixtures among which `auto` chooses
    start: Array  # blends: their first weights
    quantiles: Array  # of Student's t by degrees of freedom; [0] is the normal one
    work: Array  # 2 × (n + 2) of scratch


class ChannelState(NamedTuple):
    now: NDArray[Any]
    windows: NDArray[Any]
    samples: Array  # a ring
    held: Array  # the run of wild samples
    blocks: Array  # a ring of the triangles of whole blocks of samples
    sums: Array  # for each window, the triangle of its samples
    triangles: Array  # the same with the prior
    fits: Array  # windows × 2 × n: coefficients, and their variances over the noise's
    weights: Array  # of the blends
    path: Array  # the estimates since the last review
    result: Array  # 3 × n: estimate, variance, and the mean squared lag in units of what noise explains
    # Both are empty without a bias.
    moments: Array  # for each window, Xᵀ W 1
    bias_reach: Array  # n: the most that the bias moves each coefficient


@bare_routine
def copy(source: Array, target: Array) -> None:
    for k in range(len(target)):
        target[k] = source[k]
