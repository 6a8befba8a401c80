"""The time of a guaranteed step, beside a 20-step window solved by warm-started HiGHS in the same run.

python -m benchmarks.guaranteed_speed
"""

import time
from dataclasses import dataclass

import numpy as np

from benchmarks.bounded_systems import chain, masses, published
from benchmarks.history_lp import HistoryLP
from filters import create_filter

WINDOW = 20


@dataclass(frozen=True)
class Timing:
    """CPU seconds for a step."""

    name: str
    states: int
    corridor: float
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


def measure(systems=None, steps=500, rounds=3):
    """A Timing for each system: by default the published ones, or some like them where those are absent.

    The two take turns and each has its best round counted, HiGHS in the faster of its two forms.
    """
    alike = {"velocity": chain(2, 1.0), "acceleration": chain(3, 1.0), "two-masses": masses(2, 0.5)}
    timings = []
    for name, system in (systems or published() or {name: s.sampled() for name, s in alike.items()}).items():
        _, ys = system.simulate(100 + rounds * steps, np.random.default_rng(0))
        stream, ours, highs = create_filter(system.config()), [], []
        stream.update_many(ys[:100])
        for part in np.split(ys[100:], rounds):
            ours.append(time_corridor(stream, part))
            highs += [time_highs(system, ys[:60], condensed) for condensed in (False, True)]
        timings.append(Timing(name, len(system.A), min(ours), min(highs)))
    return timings


def measure_ageing(system, steps=100_000):
    """The time of the last 1,000 steps, over that of the 1,000 around step 1,000."""
    _, ys = system.simulate(steps, np.random.default_rng(0))
    stream = create_filter(system.config())
    stream.update_many(ys[:500])
    early = time_corridor(stream, ys[500:1500])
    stream.update_many(ys[1500:-1000])
    return time_corridor(stream, ys[-1000:]) / early


def main():
    print(f"{'system':20}{'states':>7}{'µs a step':>11}{'HiGHS':>9}{'faster':>8}{'target':>8}")
    for t in measure():
        print(f"{t.name:20}{t.states:7}{t.corridor * 1e6:11.1f}{t.highs * 1e6:9.0f}{t.ratio:8.1f}{t.target:8}")
    for n in (2, 3):
        print(f"{n} states: step 100,000 costs {measure_ageing(chain(n, 1.0).sampled()):.2f} times step 1,000")


if __name__ == "__main__":
    main()
