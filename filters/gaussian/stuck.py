"""Keeps a stuck sensor's readings from the bank."""

from filters.gaussian.layout import Channel, Plan
from filters.numerics import resolution
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records


@bare_routine
def set_aside(plan: Plan, channels: Records[Channel]) -> bool:
    """A stuck channel counts as absent while the sample is taken. True if there is one."""
    found = False
    for i in range(plan.m if plan.finds_stuck else 0):
        channel = channels[i]
        channel.kind = resolution.FRESH
        if channel.present:
            resolution.note(channel, channel.y)
            resolution.classify(channel, channel.variance, 0)
            channel.present = channel.kind != resolution.STUCK
            found |= not channel.present
    return found


@bare_routine
def note_verdicts(plan: Plan, channels: Records[Channel], reset: bool) -> None:
    """Once the sample has been taken. A channel that was set aside is back, as a fault."""
    for i in range(plan.m if plan.finds_stuck else 0):
        channel = channels[i]
        if channel.present:
            resolution.note_verdict(channel, reset or channel.anomaly > 0.5, channel.anomaly <= 0.5)
        elif channel.kind == resolution.STUCK:
            channel.present, channel.anomaly = 1, 1.0
