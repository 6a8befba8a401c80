"""The named numbers that the Gaussian kernels work on. All but the plan and the scratch are stored.

A model falls into *blocks* that share nothing, such as the axes of a position. Each is filtered by itself.
"""

from typing import NamedTuple

from filters.numerics.records import Record, vector
from filters.numerics.resolution import Repeats
from filters.rows import Array

HYPOTHESES = 5  # about the size of a sample's error, at most
GRID = 50  # values of the healthy probability that the published bank weighs

BELIEF, CANDIDATE = range(2)  # the beliefs of a block; Kalman's filter has only the first
GIVEN, MARKOV, GRIDDED, COUNTED = range(4)  # where the prior probabilities of the hypotheses come from


class Plan(Record):
    """What stays fixed, for each block alike."""

    n: int  # states
    m: int  # channels
    p: int  # inputs
    q: int  # disturbances
    noises: int  # columns of the root of a step's Q
    # Where the parts of a transition start, and the rows of C in a model. See `step`.
    noise_row: int
    offset_row: int
    c_row: int
    # Where the parts of a row in start.
    std_column: int
    u_column: int
    c_column: int
    a_column: int
    continuous: int
    static: int  # a step changes nothing
    correlated: int  # the channels' errors are
    lags: int  # the order of an autoregression, or 0
    values: int  # how many of the first states are each read by a channel of their own
    period: float  # of those; 0 for none
    norm: float  # of A; 0 if the series of exp(A dt) ends by itself
    quantile: float  # of the normal law, for the bounds
    # The hypotheses about a sample's error.
    hypotheses: int
    scales: Array = vector(HYPOTHESES)  # squared; inf discards the sample
    wild: float  # the squared scale of a discarded error
    joint: int  # all channels are judged as one
    prior_from: int
    prior: Array = vector(HYPOTHESES)
    transitions: Array = vector(HYPOTHESES, HYPOTHESES)
    recover_after: int  # 0 for never
    finds_stuck: int


class Block(Record):
    started: int
    log_likelihood: float  # of the latest sample
    total_log_likelihood: float
    suspects: int  # values in a row that were unfit as regressors


class BankBlock(Block):
    grid: Array = vector(GRID)  # the posterior of the healthy probability
    age: int  # samples that the belief rests on
    pursuing: int  # the candidate follows rejected samples
    credit: float  # those that it has explained
    checks: float  # those that it has foretold
    idle: int  # accepted samples since the last of them


class Reading(Repeats):
    """One channel, and its part of the latest sample."""

    mean: float  # of its error, as configured
    configured: float  # the variance of that error; NaN if it is learned
    bias: float  # the limit of an unknown offset
    present: int
    judged: int  # there was a prediction to hold it against
    y: float
    variance: float  # R; NaN if it is learned
    taint: float  # the variance that doubtful regressors add
    innovation: float
    anomaly: float
    # Against the belief as the channels before this one left it, and with errors decorrelated.
    residual: float
    residual_variance: float


class Channel(Reading):
    prior: Array = vector(HYPOTHESES)
    posterior: Array = vector(HYPOTHESES)
    counts: Array = vector(HYPOTHESES)  # the sum of recent posteriors


class Scratch(NamedTuple):
    """The arrays that a driver works in, in the order of its parameters."""

    work: Array  # of `ud`
    spare: Array  # two beliefs
    # Of `step`, with an F and a `made_for` for each transition.
    H: Array
    F: Array
    made_for: Array
