"""The extended filters: their speed beside FilterPy's, and their errors on real robots if that data is present."""

import time
from pathlib import Path

from tests.filters.gaussian.extended.robots import filterpy_run, recording, with_bearings

SHARED = Path(__file__).parents[2] / "shared"
TARGET = 15


def speed(label, drive, rounds=5):
    jobs = {kind: lambda kind=kind: drive.run(filter={"type": kind}) for kind in ("kalman", "fault-tolerant")}
    jobs["FilterPy"], best = lambda: filterpy_run(drive), {}
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            best[name] = min(best.get(name, 1e9), (time.process_time() - start) / len(drive.t) * 1e6)
    peer = best.pop("FilterPy")
    for name, ours in best.items():
        verdict = f"target {TARGET}: {'met' if peer >= TARGET * ours else 'MISSED'}"
        print(f"{label:20} {name:15} {ours:5.2f}   FilterPy {peer:5.1f}   {peer / ours:4.0f} times as fast   {verdict}")


def accuracy(name):
    drive = recording(SHARED, name)
    runs = {
        "kalman": drive.run(filter={"type": "kalman"}),
        "fault-tolerant": drive.run(),
        "  disturbance learned": drive.run(disturbance={}),
        "  all noise learned": drive.run(**drive.without_noise()),
    }
    for label, result in runs.items():
        print("{:13} {:22} RMS error {:.3f} m, {:.1%} held".format(name, label, *drive.score(result)))
    errors = [drive.score(drive.run(prior=prior), skip=300)[0] for prior in drive.cold_starts(1000)]
    print(f"{name:13} the worst of ten starts from ±1 km, after 300 samples: {max(errors):.3f} m")


def main():
    print("A robot of 3 states, on a whole array; µs of CPU a sample")
    speed("range and bearing", with_bearings(5000))
    if SHARED.is_dir():
        speed("range (labyrinth)", recording(SHARED, "labyrinth"))
        accuracy("labyrinth")
        accuracy("uwb-position")


if __name__ == "__main__":
    main()
