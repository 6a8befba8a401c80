"""The server's CPU for a frame of one sample with an alarm, as a ratio to the same session without it."""

import itertools

import numpy as np

from benchmarks.service.tools import Wire, cpu_per_sample, fresh_server

ROUNDS, SAMPLES = 3, 300
NOISE = {"sensor": {"std": 0.1, "bound": 0.6}, "disturbance": {"std": 0.05, "bound": 0.1}}
FILTERS = {kind: NOISE | {"filter": {"type": kind}} for kind in ("kalman", "fault-tolerant", "guaranteed")}
FILTERS |= {"adaptive-guaranteed": NOISE | {"filter": {"type": "adaptive-guaranteed"}}, "learned noise": {}}
FILTERS["adaptive-guaranteed, learned noise"] = {
    "sensor": {"bound": 0.6},
    "disturbance": {"bound": 0.1},
    "filter": {"type": "adaptive-guaranteed"},
}
# The samples lie around 20.
ALARMS = {"clear": {"below": -1e6, "within": 60}, "possible": {"below": 19.3, "within": 60}}


def ratios(server, config):
    configs = [config, *(config | {"alarms": {"low": alarm}} for alarm in ALARMS.values())]
    wires = [(Wire(server, server.create(it)), itertools.count()) for it in configs]
    costs = np.array([[cpu_per_sample(server, [wire], seqs, SAMPLES) for wire, seqs in wires] for _ in range(ROUNDS)])
    return np.median(costs[:, 1:] / costs[:, :1], axis=0)


def main():
    with fresh_server() as server:
        for (name, config), model in itertools.product(FILTERS.items(), ("level", "velocity", "acceleration")):
            found = ratios(server, config | {"model": {"type": model}})
            shown = ", ".join(f"{ratio:.1f} while {status}" for status, ratio in zip(ALARMS, found, strict=True))
            print(f"{name}, {model}: {shown}", flush=True)


if __name__ == "__main__":
    main()
