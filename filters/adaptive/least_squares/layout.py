"""What the kernel is told, and what it keeps. Each channel has constants and a state of its own.

A sample is the row x[n], y, weight. Several windows of different lengths are fitted side by side.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from filters.numerics.jit import bare_routine
from filters.numerics.records import Record, Records
from filters.rows import Array

AUTO, TORTUOSITY, FIXED = range(3)

TINY = 1e-250  # stands in for a variance of zero


class Settings(Record):
    method: int
    exponential: int
    channel: int
    channels: int
    regressors: int  # their column in a row, or 0 for a constant
    first: int  # the window that is used until another proves better
    lags: int  # the order of an autoregression, or 0
    block: int  # samples in a block
    offset: float
    stated: int  # the configuration gives the noise
    period: float  # 0 for none
    bias: float  # the limit of an unknown offset of y
    resolution: float  # the step of y, or NaN if it is to be learned


class Now(Record):
    count: int  # samples admitted since the start or the last reset
    idle: int  # steps since the last of them
    held: int  # wild samples in a row
    echoes: int  # steps for which the latest of them is still a regressor
    resets: int
    blending: int  # `auto` has left its first window
    due: int  # the count at which `tortuosity` next reviews the length
    stale: int  # the fits have to be made again
    stated: int  # the latest sample's noise was given, not learned
    repeats: int  # how often `gap` has been seen
    gap: float  # the smallest change of y
    grid: float  # the last decimal place that y has used
    last: float  # the latest y
    spike: float  # the y of the latest wild sample
    usual: float  # and what was expected in its place
    unit: float  # the given variance of a sample of weight 1, or NaN
    noise: float  # the variance in use for such a sample
    freedom: float  # of that variance; infinite for a given one
    fault_rate: float
    innovation: float


class Window(Record):
    length: int
    mass: float  # the sum of the samples' weights by age
    square_mass: float  # and of their squares
    freedom: float  # of the residuals
    misfit: float  # their variance
    trust: float  # below 1 where another window fits far better
    share: float  # in the estimate
    guess: float  # its prediction of the latest y
    leverage: float  # that prediction's variance over the noise's


Windows = Records[Window]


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
