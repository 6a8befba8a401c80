"""An autoregression meets a spike again as a regressor, where its prediction stands in for it.

`stand_ins` has one for each lag, or NaN where the lag needs none.
"""

import math

from filters.gaussian.layout import Block, Plan, Reading
from filters.gaussian.ud import MEAN, dot
from filters.numerics.jit import bare_routine
from filters.rows import Array

_SUSPECT = 12.0  # squared residuals beyond this make a value unfit as a regressor
_LASTING = 3  # more suspects in a row than this, and than `recover_after`, are taken as they are


@bare_routine
def stand_in(channel: Reading, belief: Array, stand_ins: Array, c: Array) -> None:
    """The spike may have been a real shock, so the sample's variance grows by the difference that this makes."""
    difference = 0.0
    for j in range(len(stand_ins)):
        if not math.isnan(stand_ins[j]):
            difference += abs(belief[MEAN, j] * (c[j] - stand_ins[j]))
            c[j] = stand_ins[j]
    channel.taint = difference * difference


@bare_routine
def shift(plan: Plan, block: Block, channel: Reading, noise: float, belief: Array, stand_ins: Array, c: Array) -> None:
    """Makes the latest sample the first lag."""
    for j in range(len(stand_ins) - 1, 0, -1):
        stand_ins[j] = stand_ins[j - 1]
    suspect = channel.anomaly > 0.5
    if channel.judged and channel.taint > 0:
        suspect |= channel.residual**2 > _SUSPECT * max(channel.residual_variance - channel.taint, noise)
    block.suspects = block.suspects + 1 if suspect else 0
    lasting = block.suspects > max(plan.recover_after, _LASTING)
    stand_ins[0] = dot(belief[MEAN], c, plan.n) if suspect and not lasting else math.nan
