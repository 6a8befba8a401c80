"""Counts how often guaranteed bounds miss the truth, over random systems with hostile noise. It must be never.

Every fourth system is also smoothed.

python -m benchmarks.soundness [STEPS [FIRST_SEED]]
"""

import collections
import sys

import numpy as np

from filters import create_filter, smooth
from tests.filters.guaranteed.hostile_runs import false_conflicts, hostile_run, misses, promised, smoothing_misses
from tests.filters.guaranteed.nonlinear import random_runs


def kinds(run, result):
    """For each kind of step, which steps of this run are of it."""
    config, model = run.config, run.config["model"]["type"]
    return {
        "all": True,
        "three states or more": run.states.shape[1] >= 3,
        "outliers": bool(config["filter"]["outliers"]),
        "autoregression with faults": model == "autoregression" and bool(config["filter"]["outliers"] or run.broken_at),
        "after a conflict": result.conflicts > 0,
        "bias": config["sensor"]["bias"].any(),
        "resolution": config["sensor"]["resolution"].any(),
        "wrong times": config["time_error"] > 0,
    }


def nonlinear(steps, first_seed):
    """Gives how many misses and false conflicts there were."""
    seeds, length, missed, conflicts, finite = range(first_seed, first_seed + steps // 200), 200, 0, 0, []
    for seed in seeds:
        run = random_runs.nonlinear_run(seed, length)
        result = create_filter(run.config).update_many(**run.columns)
        smoothed = random_runs.misses(run, smooth(run.config, **run.columns)) if seed % 4 == 0 else 0
        wrong = random_runs.misses(run, result) + smoothed, int(result.conflicts[-1])
        if any(wrong):
            print(f"nonlinear seed {seed}: {wrong[0]} misses and {wrong[1]} false conflicts", flush=True)
        missed, conflicts = missed + wrong[0], conflicts + wrong[1]
        finite.append(np.isfinite(result.upper - result.lower).mean())
    print(f"{'nonlinear':28}{len(seeds) * length:10,} guaranteed steps, with {np.mean(finite):.1%} of bounds finite")
    print(f"{len(seeds):,} nonlinear systems: {missed} misses, {conflicts} false conflicts")
    return missed + conflicts


def main(steps=300_000, first_seed=0):
    seed, missed, conflicts = first_seed, 0, 0
    taken, finite = collections.Counter(), collections.Counter()
    while taken["all"] < steps:
        run = hostile_run(seed)
        result = create_filter(run.config).update_many(**run.columns)
        wrong = misses(run, result), false_conflicts(run, result)
        if any(wrong):
            print(f"seed {seed}: {wrong[0]} misses and {wrong[1]} false conflicts", flush=True)
        if seed % 4 == 0:
            smoothed = smooth(run.config, **run.columns)
            if count := smoothing_misses(run, smoothed):
                print(f"seed {seed}: {count} misses of the smoother", flush=True)
            missed, scored = missed + count, promised(run, smoothed)
            taken["smoothed"] += int(scored.sum())
            finite["smoothed"] += np.isfinite(smoothed.upper - smoothed.lower)[scored].mean(axis=1).sum()
        for kind, which in kinds(run, result).items():
            scored = promised(run, result) & which
            taken[kind] += int(scored.sum())
            finite[kind] += np.isfinite(result.upper - result.lower)[scored].mean(axis=1).sum()
        seed, missed, conflicts = seed + 1, missed + wrong[0], conflicts + wrong[1]
    for kind, count in taken.items():
        print(f"{kind:28}{count:10,} guaranteed steps, with {finite[kind] / max(count, 1):.1%} of bounds finite")
    print(f"{seed - first_seed:,} systems: {missed} misses, {conflicts} false conflicts")
    return int(missed + conflicts + nonlinear(max(steps // 4, 200), first_seed) > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
