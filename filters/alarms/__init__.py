"""Whether, and when, a filter's bounds reach the limits of its alarms.

`limits` checks them, and `judge` gives each its status: by a proof where the filter has one, which is the tube of
`guaranteed.reach`, or else by a `search` of its forecast.
"""

from filters.alarms.judge import Alarms

__all__ = ["Alarms"]
