"""The width of guaranteed bounds over that of the exact hull, which a linear programme over the whole history gives.

python -m benchmarks.tightness [COUNT]

With a count, it takes so many random systems instead, and prints those that miss the target.
"""

import sys
import time

import numpy as np

from filters import smooth
from tests.filters.guaranteed.bounded_systems import chain, dense, masses, random_system, reference_systems, rotation
from tests.filters.guaranteed.widths import outlier_ratio, smoothed_ratio, target, width_ratio

OTHERS = {
    "rotation, weak": rotation(0.3, 0.002),
    "two masses, weak": masses(2, 0.01).sampled(),
    "two masses, undisturbed": masses(2, 0.0, damping=0).sampled(),
    "three masses": masses(3, 0.3).sampled(),
    "random, one channel": dense(4, 1, 1, 0.05, seed=1),
    "random, weak": dense(5, 2, 2, 0.001, seed=2, radius=1.0),
    "random, unstable": dense(6, 2, 2, 0.01, seed=4, radius=1.02),
    "random, large": dense(12, 4, 3, 0.05, seed=5),
    "random, large, weak": dense(12, 4, 3, 0.001, seed=5, radius=1.0),
    "continuous velocity": chain(2, 1.0),
    "continuous oscillator, slow samples": masses(1, 0.5, dt=2.0),
    "continuous acceleration": chain(3, 1.0),
    "continuous acceleration, strong": chain(3, 1.0, v=0.05, dt=1.0),
}


def main():
    print(f"{'system':38}{'states':>7}{'width':>9}{'target':>8}{'1 outlier in 10':>17}")
    missed = 0
    for name, system in (reference_systems() | OTHERS).items():
        large = len(system.A) > 6  # its programme takes many seconds
        ratio = width_ratio(system, [100, 130] if large else range(100, 301, 40))
        outliers = "" if large else f"{outlier_ratio(system, 300):.2f}"
        print(f"{name:38}{len(system.A):7}{ratio:9.4f}{target(system):8}{outliers:>17}", flush=True)
        missed += not ratio <= target(system)
    return int(missed + smoothed() > 0)


def smoothed(steps=600):
    print(f"\n{'smoothed':38}{'states':>7}{'width':>9}{'target':>8}{'µs a sample':>17}")
    missed = 0
    for name, system in reference_systems().items():
        ratio = smoothed_ratio(system, steps, range(0, steps, 75))
        (_, ys), start = system.simulate(steps, np.random.default_rng(0)), time.process_time()
        smooth(system.config(), ys)
        cost = (time.process_time() - start) / steps * 1e6
        print(f"{name:38}{len(system.A):7}{ratio:9.4f}{1.1:8}{cost:17.0f}", flush=True)
        missed += not ratio <= 1.1
    return missed


def survey(count):
    """An undisturbed system that is stable is left out, since its exact set shrinks below what HiGHS resolves."""
    ratios = []
    for seed in range(count):
        system = random_system(seed)
        if system.w or np.abs(np.linalg.eigvals(system.sampled().A)).max() > 0.999:
            ratios.append(width_ratio(system, [60] if system.dt else [100, 150]))
            if ratios[-1] > target(system):
                print(f"random {seed}: {len(system.A)} states, {len(system.C)} channels, {ratios[-1]:.3f}", flush=True)
    solved = np.array(ratios)[np.isfinite(ratios)]
    print(f"{np.sum(solved <= 1.05)} of {len(solved)} are within 1.05, and the median is {np.median(solved):.4f}")
    print(f"HiGHS found no hull for {len(ratios) - len(solved)} more")


if __name__ == "__main__":
    sys.exit(survey(int(sys.argv[1])) if sys.argv[1:] else main())
