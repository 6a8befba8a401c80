"""Counts how often guaranteed bounds miss the truth, over random systems with hostile noise. It must be never.

python -m benchmarks.soundness [STEPS [FIRST_SEED]]
"""

import collections
import sys

import numpy as np

from filters import create_filter
from tests.filters.guaranteed.hostile_runs import hostile_run, misses


def main(steps=1_000_000, first_seed=0):
    seed, taken, missed, conflicts, finite = first_seed, collections.Counter(), 0, 0, 0.0
    while taken.total() < steps:
        run = hostile_run(seed)
        result = create_filter(run.config).update_many(**run.columns)
        wrong = misses(run, result), int(result.conflicts[-1])
        if any(wrong):
            print(f"seed {seed}: {wrong[0]} misses and {wrong[1]} false conflicts", flush=True)
        taken["outliers" if run.config["filter"]["outliers"] else f"{run.states.shape[1]:2} states"] += len(result)
        seed, missed, conflicts = seed + 1, missed + wrong[0], conflicts + wrong[1]
        finite += np.isfinite(result.upper - result.lower).mean(axis=1).sum()
    for kind, count in sorted(taken.items()):
        print(f"{kind:>10}{count:10,} steps")
    print(
        f"{taken.total():,} steps of {seed - first_seed:,} systems, with {finite / taken.total():.1%} of bounds finite"
    )
    print(f"{missed} misses, {conflicts} false conflicts")
    return int(missed + conflicts > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
