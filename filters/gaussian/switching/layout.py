"""What the kernel is told, and what it keeps. All but the plan is part of the stored format.

A block's beliefs are a table of histories by motions. After a history's motions comes their collapse.
"""

from filters.gaussian.layout import Block, Plan, Reading
from filters.numerics.records import Record, Records, vector
from filters.rows import Array

MOTIONS = 15  # at most
HISTORIES = 4  # enough for the three accounts of one surprise, and one more
FOLLOWER = HISTORIES  # under `kalman`, one more history takes every reading, with the noise of the likeliest
RECENT = 7  # residuals whose median proposes a new noise. One spike spoils two
WARM = 8  # residuals that end the warm-up
LEAST_NOISE = 1e-200  # the variance of a sensor that has never changed

# What a reading may be. A jump is a healthy reading of a signal that has jumped, and a burst repeats the last fault.
HEALTHY, SPIKE, JUMP, BURST = range(4)
EVENTS = 4

STEADY, TRENDING = range(2)


class SwitchingPlan(Plan):
    shown: int  # states that are reported. Any others are the slopes of a level
    motions: int
    ratios: Array = vector(MOTIONS)  # what multiplies Q; in units of the noise where the disturbance is learned
    kinds: Array = vector(MOTIONS)  # steady or trending
    renewing: int  # from this motion on, the noise has changed to what the recent residuals propose
    learns_disturbance: int
    follows: int
    holds: int  # a reading may be a held one
    probation: int  # readings that must agree before a rejected one is believed; 0 for "auto"
    own_faults: int  # the scales and probabilities of the faults are the user's
    jumps_count: int  # three faults that agree count as a jump in the rates
    votes: int  # all channels read one thing
    tail: float  # the probability beyond each bound
    rates: Array = vector(JUMP + 1, EVENTS)  # the first probability of each event after each other
    lasting: float  # that a burst goes on
    # From `Tuning`.
    switch_rate: float
    noise_memory: float
    rate_memory: float
    prior_samples: float
    surprise: float
    most_dof: float
    novelty: float
    renewal: float


class SwitchingBlock(Block):
    leader: int  # the history that is reported
    waited: float  # since the last reading that told something
    interval: float  # the usual such time
    intervals: int
    age: int  # samples that `habits` rest on
    weighing: int  # the prior waits until the noise is known
    faults: int  # that the leader found in the last sample
    habits: Array = vector(MOTIONS)  # how often each motion has been in force


class SwitchingChannel(Reading):
    learning: int  # a reading has come without its accuracy
    scaled: int  # there is a first guess at the noise
    scalable: int  # P is proportional to this channel's variance
    anchored: int  # it has determined a state with a noise that is learned
    seen: int  # residuals
    best: float  # the least variance that was stated
    floor: float  # under the learned one
    recent: Array = vector(RECENT)  # a ring of squared residuals
    recents: int
    proposal: float  # the variance that they suggest
    verdict: float  # the anomaly of the last fresh reading
    fault_rate: float
    fitted: float  # c·x after the last reading
    moved: float  # the mean square of its moves between healthy readings
    moves: int


class History(Record):
    weight: float  # 0 in a free slot
    motions: Array = vector(MOTIONS)  # the probability of each
    likeliest: int  # of those
    faults: int  # in the latest sample
    earlier_faults: int  # in the one before
    blind: float  # usual intervals since it last believed a reading
    pending: int  # it is on probation, for believing a reading that was rejected
    departed: int  # it has jumped since it was last reported
    agreed: int  # samples that have borne it out


class Account(Record):
    """What one history holds of one channel."""

    event: int  # of the latest reading
    streak: int  # readings in a row with that event
    innovation: float  # of the reading that is being judged
    offset: float  # that of the one before
    counts: Array = vector(JUMP + 1, EVENTS)  # of each event after each other, lately
    pulse: float  # the size of the last three faults that agreed, or 0
    pulses: float  # how many such there have been lately
    last_z: float  # the last healthy innovation in its σ, less their recent mean
    mean_z: float
    stretch: float  # multiplies the ratios of all motions, to reach between them
    noise: Array = vector(MOTIONS)  # R. Where that is stated, the unit of the learned disturbance
    dof: Array = vector(MOTIONS)  # how many residuals it rests on


Channels = Records[SwitchingChannel]
Accounts = Records[Records[Account]]  # by history and channel
