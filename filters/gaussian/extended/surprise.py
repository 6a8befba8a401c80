"""`recover_after: "auto"`: learns from the pursuits whether surprises here are faults or changes.

A change goes on for good, and a burst of faults goes on with the probability ρ at each sample. So after k rejected
samples that agree, the odds of a change are changes : bursts · ρᵏ⁻¹, and the candidate takes over once they are even.
"""

import math

from filters.gaussian.extended.layout import ExtendedPlan, Surprises
from filters.gaussian.layout import BankBlock
from filters.numerics.jit import bare_routine

# The counts before any is seen. They give the usual six samples; three after one change, and two after two.
_CHANGES, _BURSTS, _REPEATS = 0.5, 3.0, 6.0
_FEWEST = 2  # samples. If one would do, no spike could ever show itself
_MEMORY = 50.0  # pursuits


@bare_routine
def needed(seen: Surprises) -> int:
    """How many rejected samples must agree."""
    bursts, repeats = seen.bursts + _BURSTS, seen.repeats + _REPEATS
    more = math.log((seen.changes + _CHANGES) / bursts) / math.log(repeats / (repeats + bursts))
    return max(1 + math.ceil(more), _FEWEST)


@bare_routine
def note(plan: ExtendedPlan, seen: Surprises, block: BankBlock, accepted: bool, taking_over: bool) -> None:
    """After each sample, and before the candidate takes over."""
    block.age += accepted
    if block.pursuing and not taking_over:
        seen.longest = max(seen.longest, block.credit)
    elif not taking_over:
        if seen.longest:
            _count(seen, 0.0, 1.0, seen.longest - 1)
    elif block.age < plan.recover_after:  # the last change has not lasted, so it was a burst, and this is its end
        _count(seen, -1.0, 1.0, max(block.age - 1.0, 0.0))
    else:
        _count(seen, 1.0, 0.0, 0.0)


@bare_routine
def _count(seen: Surprises, changes: float, bursts: float, repeats: float) -> None:
    kept = 1 - 1 / _MEMORY
    seen.changes = max(kept * seen.changes + changes, 0.0)
    seen.bursts, seen.repeats, seen.longest = kept * seen.bursts + bursts, kept * seen.repeats + repeats, 0.0
