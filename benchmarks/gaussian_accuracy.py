"""What learning the noise costs the Gaussian filters, and how they do on real sensors."""

from pathlib import Path

import numpy as np

from benchmarks.papers.report import table
from filters import create_filter

DATA = Path(__file__).parents[2] / "shared" / "data"
RUNS, STEPS, SETTLED = 100, 1000, 100


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def learned_against_known(step, outliers=0.0, slope=0.0):
    """`{}` on a random walk with a sensor std of 1, beside the bank that is told the noise."""
    rng = np.random.default_rng(0)
    truth = rng.normal(slope, step, (RUNS, STEPS)).cumsum(axis=1)
    series = rng.normal(truth, np.where(rng.random(truth.shape) < outliers, 30, 1))
    known = {"sensor": {"std": 1}, "disturbance": {"std": step, "mean": slope}}
    outs, told = ([create_filter(config).update_many(ys) for ys in series] for config in ({}, known))
    errors, best = (np.array([out.estimate[:, 0] for out in each]) - truth for each in (outs, told))
    held = np.abs(errors) <= np.array([(out.upper - out.estimate)[:, 0] for out in outs])
    errors, best = (f"{rms(each[:, SETTLED:]):.3f}" for each in (errors, best))
    return [errors, best, f"{held[:, 8:SETTLED].mean():.1%}", f"{held[:, SETTLED:].mean():.1%}"]


def radio_ranges():
    t, ys, truth = np.loadtxt(DATA / "uwb-range.csv", delimiter=",", skiprows=1).T
    bad, velocity = np.abs(ys - truth) > 1, {"model": {"type": "velocity"}}
    given = {**velocity, "sensor": {"std": 0.1}, "disturbance": {"std": 1}}
    configs = {
        "kalman, noise given": {**given, "filter": {"type": "kalman"}},
        "fault-tolerant, noise given": given,
        "fault-tolerant, noise learned": velocity,
        "{}": {},
    }
    for name, config in configs.items():
        out = create_filter(config).update_many(ys, t)
        ratio, flagged = rms(out.estimate[:, 0] - truth) / rms((ys - truth)[~bad]), out.anomaly > 0.5
        yield [name, f"{ratio:.3f}", f"{flagged[bad].sum()} of {bad.sum()}", f"{flagged[~bad].mean():.2%}"]


def main():
    rows = [[f"steps of {step}", *learned_against_known(step)] for step in (0, 0.03, 0.3, 1, 5)]
    rows.append(["steps of 0.1, a tenth outliers of 30", *learned_against_known(0.1, outliers=0.1)])
    rows.append(["a steady ramp of 1 a sample", *learned_against_known(0, slope=1)])
    table("`{}` with a sensor std of 1", ["signal", "RMS error", "if told", "held, 9 to 100", "held later"], rows)
    if not DATA.is_dir():
        print(f"The real sensors are left out, since {DATA} is absent.")
        return
    table("Radio ranging", ["filter", "error over the good readings'", "flagged", "false alarms"], list(radio_ranges()))
    *_, temperature, label = np.loadtxt(DATA / "mote-with-event.txt", skiprows=1).T
    anomaly, onset = create_filter({}).update_many(temperature).anomaly, label.argmax()
    print(f"Mote: anomaly {anomaly[onset]:.3f} at the onset, {np.mean(anomaly[:onset] > 0.5):.2%} alarms before it")


if __name__ == "__main__":
    main()
