"""Guaranteed bounds on robots: their width and cost, beside a box filter from Codac.

python -m benchmarks.nonlinear [PYTHON]

Codac has wheels for few platforms, so it is no part of the dev extra. Install it with `pip install codac`, either here
or for another PYTHON.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from filters import smooth
from filters.config import parse_config
from filters.model.problem import resolve
from tests.filters.gaussian.extended.robots import recording
from tests.filters.guaranteed.nonlinear.robots import (
    BEARING,
    CAMERA,
    among_landmarks,
    healthy_ranges,
    judged,
    part,
    run,
)

SHARED = Path(__file__).parents[2] / "shared"
TARGET = 1.5  # of one set's cost over the peer's


def ours(label, drive, **keys):
    run(part(drive, slice(3)), **keys)
    start = time.process_time()
    result = run(drive, **keys)
    cost, (misses, width) = (time.process_time() - start) / len(drive.t), judged(drive, result)
    print(f"{label:44}{width:9.3f}{cost * 1e6:9.0f}{misses:8}{result.conflicts[-1]:11}", flush=True)
    return width, cost


def smoothed(drive):
    result = smooth(drive.config | {"filter": {"type": "guaranteed"}}, drive.ys, drive.t, **drive.extras)
    misses, width = judged(drive, result)
    print(f"{'  smoothed':44}{width:9.3f}{misses:17}", flush=True)


def codac(drive, python):
    """The width and the cost, or None without Codac."""
    problem, given = resolve(parse_config(drive.config)), drive.extras["given"]
    steps = np.diff(drive.t, prepend=drive.t[0])
    job = {
        "prior": np.column_stack([problem.prior.lower, problem.prior.upper]),
        "noise": np.column_stack([problem.disturbance.lower, problem.disturbance.upper]),
        "errors": np.append(problem.sensor.lower, problem.sensor.upper),
        "inputs": np.column_stack([*drive.extras.get("u", np.empty((0, 0))).T, steps]),
        "anchors": np.column_stack([given[:, :2], 1 - given[:, 2] if given.shape[1] > 2 else 0 * steps]),
        "ys": drive.ys,
    }
    text = json.dumps({key: value.tolist() for key, value in job.items()})
    done = subprocess.run(
        [python, Path(__file__).with_name("codac_boxes.py")], input=text, capture_output=True, text=True
    )
    if done.returncode:
        print(f"  Codac did not run ({done.stderr.splitlines()[-1]}); install it with `pip install codac`")
        return None
    return json.loads(done.stdout)


def main(python=sys.executable):
    print(f"{'':44}{'width, m':>9}{'µs':>9}{'misses':>8}{'conflicts':>11}")
    for name, sensor in {"bearings": BEARING, "bearings and ranges": CAMERA}.items():
        for sets in (1, 8):
            ours(f"simulated, {name}, max_sets {sets}", among_landmarks(sensor, 2000), max_sets=sets)
    if not SHARED.is_dir():
        return
    for name, drive in {"labyrinth": recording(SHARED, "labyrinth"), "radio tag": healthy_ranges(SHARED)}.items():
        ours(f"{name}, max_sets 8", drive)
        smoothed(drive)
        width, cost = ours(f"{name}, max_sets 1", drive, max_sets=1)
        if peer := codac(drive, python):
            verdict = "met" if width < peer[0] and cost <= TARGET * peer[1] else "MISSED"
            print(f"{'  Codac':44}{peer[0]:9.3f}{peer[1] * 1e6:9.0f}", end="")
            print(f"   one set costs {cost / peer[1]:.2f} times as much; narrower within {TARGET}: {verdict}")
    ours("radio tag, raw, outliers 5 in 40", recording(SHARED, "uwb-position"), outliers={"max": 5, "window": 40})


if __name__ == "__main__":
    main(*sys.argv[1:])
