"""The time of a guaranteed step, beside a 20-step window solved by warm-started HiGHS in the same run.

python -m benchmarks.guaranteed_speed [COUNT]

With a count, it times so many random systems instead, and prints the ten that gain least.
"""

import sys
import time
from dataclasses import dataclass

import numpy as np

from filters import create_filter, restore_filter
from tests.filters.guaranteed.bounded_systems import chain, dense, random_system, reference_systems
from tests.filters.guaranteed.history_lp import HistoryLP

WINDOW = 20

# The kinds of random system that gain least. Few channels make HiGHS's window cheap, and make a long memory matter.
HARD = {
    "one channel": dense(4, 1, 1, 0.05, seed=1),
    "one channel, marginal": random_system(107),
    "one channel, turning": random_system(115),
    "one channel, full rank": random_system(118),
    "four integrators": random_system(22),
    "continuous, marginal": random_system(129),
    "continuous, full rank": random_system(109),
}


@dataclass(frozen=True)
class Timing:
    """CPU seconds for a step."""

    name: str
    states: int
    corridor: float
    single: float  # with one call for each sample
    highs: float

    @property
    def ratio(self):
        return self.highs / self.corridor

    @property
    def target(self):
        return 100 if self.states <= 2 else 5


def time_corridor(stream, ys):
    start = time.process_time()
    stream.update_many(ys)
    return (time.process_time() - start) / len(ys)


def time_single(stream, ys):
    samples, start = ys.tolist(), time.process_time()
    for y in samples:
        stream.update(y)
    return (time.process_time() - start) / len(ys)


def time_highs(system, ys, condensed):
    """Each hull comes from the last 20 samples, and from the hull of the step before those."""
    programme, hulls = HistoryLP(system, WINDOW + 1, condensed), []
    for k in range(WINDOW + 1):
        programme.measure(ys[: k + 1])
        hulls.append(programme.hull(k))
    start = time.process_time()
    for k in range(WINDOW + 1, len(ys)):
        programme.start_from(*hulls[k - WINDOW])
        programme.measure(ys[k - WINDOW : k + 1])
        hulls.append(programme.hull(WINDOW))
    return (time.process_time() - start) / (len(ys) - WINDOW - 1)


def measure(systems=None, steps=320, rounds=3):
    """A Timing for each system: by default the reference systems and HARD.

    The two take turns and each has its best round counted, HiGHS in the faster of its two forms. To bound a continuous
    system it must let the disturbance change within an interval, and it does that as seldom as can be: once.
    """
    timings = []
    for name, system in (systems or reference_systems() | HARD).items():
        _, ys = system.simulate(100 + rounds * steps, np.random.default_rng(0))
        whole, single, times = create_filter(system.config()), create_filter(system.config()), []
        whole.update_many(ys[:100])
        single.update_many(ys[:100])
        for part in np.split(ys[100:], rounds):
            highs = min(time_highs(system.sampled(2), ys[:45], condensed) for condensed in (False, True))
            times.append([time_corridor(whole, part), time_single(single, part), highs])
        timings.append(Timing(name, len(system.A), *np.min(times, axis=0)))
    return timings


def measure_ageing(system, steps=100_000, rounds=5):
    """The time of the last 1,000 steps, over that of the 1,000 around step 1,000.

    Each is taken again from a snapshot, in turns, and has its best round counted: a machine's speed drifts.
    """
    _, ys = system.simulate(steps, np.random.default_rng(0))
    stream, stretches = create_filter(system.config()), []
    for before, timed in ((ys[:500], ys[500:1500]), (ys[500:-1000], ys[-1000:])):
        stream.update_many(before)
        stretches.append((stream.snapshot(), timed))
    times = [[time_corridor(restore_filter(saved), timed) for saved, timed in stretches] for _ in range(rounds)]
    early, late = np.min(times, axis=0)
    return late / early


def measure_large(n):
    """CPU seconds for a step of n coupled states, a quarter of them measured, once the horizon has filled."""
    system = dense(n, n // 4, n // 4, 0.05, seed=1)
    (_, ys), stream = system.simulate(100, np.random.default_rng(0)), create_filter(system.config())
    stream.update_many(ys[:80])
    return time_corridor(stream, ys[80:])


def show(timings):
    whole = f"{'µs a step':>11}{'HiGHS':>9}{'faster':>8}{'target':>8}"
    print(f"{'system':24}{'states':>7}{whole}{'µs a call':>11}{'faster':>8}")
    for t in timings:
        whole = f"{t.corridor * 1e6:11.1f}{t.highs * 1e6:9.0f}{t.ratio:8.1f}{t.target:8}"
        print(f"{t.name:24}{t.states:7}{whole}{t.single * 1e6:11.1f}{t.highs / t.single:8.1f}")


def main():
    show(measure())
    for n in (2, 3):
        print(f"{n} states: step 100,000 costs {measure_ageing(chain(n, 1.0).sampled()):.2f} times step 1,000")
    for n in (12, 32):
        print(f"{n} coupled states: {measure_large(n) * 1e3:.0f} ms a step")


def survey(count):
    timings = measure({f"random {seed}": random_system(seed) for seed in range(count)}, rounds=1)
    show(sorted(timings, key=lambda t: t.ratio)[:10])
    ratios = np.array([t.ratio for t in timings])
    print(f"{(ratios >= 5).sum()} of {count} reach 5 times, and the median is {np.median(ratios):.1f}")


if __name__ == "__main__":
    survey(int(sys.argv[1])) if sys.argv[1:] else main()
