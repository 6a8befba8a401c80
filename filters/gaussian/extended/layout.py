"""The named numbers and the tables of the extended filter. All but the plans and `Equations` are stored."""

from typing import NamedTuple

from filters.gaussian.layout import BankBlock, Channel, Plan
from filters.gaussian.noise import LAGS
from filters.numerics.records import Record, vector
from filters.numerics.tape import Tape
from filters.rows import Array


class ExtendedPlan(Plan):
    """The first is the whole problem's. One follows for each sensor, as if it were the only one."""

    first: int  # the sensor's first channel
    robust: int  # the bank decides, and does not only report
    equations: int  # the transition is on a tape
    learns_disturbance: int
    given_column: int
    sensor_column: int


class ExtendedBlock(BankBlock):
    adrift: int  # an equation had no value at the estimate, and no sample has been accepted since


class ExtendedChannel(Channel):
    linear: int  # its row of C says it all
    period: float  # 0 for none
    # The sample as it came. `y` and `variance` are those of its linear stand-in.
    reading: float
    reading_variance: float
    learning: int  # this sample's variance is the learned one
    explained: int  # it lies near enough to the prediction to move the tangent
    dispute: int  # how many samples must still be accepted before its last reject is forgotten
    seen: int  # samples, up to the end of the warm-up
    usual_square: float  # of its recent innovations
    run: int  # innovations in a row that were far too large, or, if negative, far too small
    run_squares: float  # their sum of squares


class Source(Record):
    """A variance that is learned: a channel's or a disturbance's."""

    channel: int  # −1 for a disturbance
    disturbance: int  # −1 for a channel
    variance: float  # 0 until there is a first guess
    samples: float  # since that guess
    information: float  # Fisher's, on its logarithm


class Innovations(Record):
    """How those of a channel whose noise is learned have followed one another. There is one for each `Source`."""

    count: int
    last: float
    least: float  # the R that their echo shows
    recent: Array = vector(LAGS + 1)  # each in its σ, from the latest back
    products: Array = vector(LAGS + 1)  # the mean product of each of those with the latest
    excess: float  # their persistence, less 1


class Surprises(Record):
    """What the recent pursuits have turned out to be, under `recover_after: "auto"`."""

    changes: float
    bursts: float  # of faults, a lone spike included
    repeats: float  # the faults in those that agreed with an earlier one
    longest: float  # the most credit in the present pursuit


class Equations(NamedTuple):
    """What `linearise` reads, and its scratch."""

    transition: Tape
    measurement: Tape
    disturbance: Array  # its mean, and then the columns of a root of its covariance
    periods: Array  # of the states
    start: Array  # the first belief
    variables: Array
    values: Array
    gradient: Array
