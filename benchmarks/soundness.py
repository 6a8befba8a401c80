"""Counts how often guaranteed bounds miss the truth, over random systems with hostile noise. It must be never.

python -m benchmarks.soundness [STEPS [FIRST_SEED]]
"""

import sys

import numpy as np

from benchmarks.hostile_runs import hostile_run, misses
from filters import create_filter

RUN_LENGTH = 250


def main(steps=1_000_000, first_seed=0):
    seeds, missed, conflicts, finite = range(first_seed, first_seed + steps // RUN_LENGTH), 0, 0, 0.0
    for seed in seeds:
        run = hostile_run(seed, RUN_LENGTH)
        result = create_filter(run.config).update_many(**run.columns())
        wrong = misses(run, result), int(result.conflicts[-1])
        if any(wrong):
            print(f"seed {seed}: {wrong[0]} misses and {wrong[1]} false conflicts", flush=True)
        missed, conflicts = missed + wrong[0], conflicts + wrong[1]
        finite += np.isfinite(result.upper - result.lower).mean() / len(seeds)
    print(f"{len(seeds) * RUN_LENGTH:,} steps of {len(seeds):,} systems, with {finite:.1%} of the bounds finite")
    print(f"{missed} misses, {conflicts} false conflicts")
    return int(missed + conflicts > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
