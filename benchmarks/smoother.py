"""The Gaussian smoothers: speed beside statsmodels, and errors on real recordings beside a Savitzky–Golay filter."""

import runpy
import time

import numpy as np
from scipy.signal import savgol_filter
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV, KalmanSmoother

from benchmarks.extended import SHARED
from benchmarks.gaussian_speed import ARRAY, config, series, tracking
from filters import smooth
from tests.filters.gaussian.extended.robots import recording


def statsmodels_job(ys, **options):
    A, C, Q, R = tracking(2)
    peer = KalmanSmoother(2, 4, design=C, obs_cov=R, transition=A, selection=np.eye(4), state_cov=Q)
    peer.initialize_known(np.zeros(4), np.eye(4))
    peer.bind(np.ascontiguousarray(ys))
    return lambda: peer.smooth(**options), len(ys)


def speed(rounds=5):
    ys, long = series(2, ARRAY), series(2, 10 * ARRAY)
    cases = {
        "kalman, linear": (config("kalman", "linear"), ys),
        "kalman, velocity": (config("kalman", "velocity"), ys),
        "kalman, ten times as long": (config("kalman", "linear"), long),
        "fault-tolerant, linear": (config("fault-tolerant", "linear"), ys),
        "{}, one channel": ({}, ys[:, 0]),
    }
    jobs = {name: (lambda case=case: smooth(*case), len(case[1])) for name, case in cases.items()}
    jobs["statsmodels"], best = statsmodels_job(ys), {}
    jobs["statsmodels, states only"] = statsmodels_job(ys, smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)
    for _ in range(rounds):
        for name, (job, samples) in jobs.items():
            start = time.process_time()
            job()
            best[name] = min(best.get(name, np.inf), (time.process_time() - start) / samples * 1e6)
    peer, lean = best.pop("statsmodels"), best.pop("statsmodels, states only")
    print("Smoothing 4 states and 2 channels unless stated; µs of CPU a sample")
    print(f"statsmodels takes {peer:.2f}, and {lean:.2f} for the states and their covariances alone")
    for name, ours in best.items():
        verdict = f"target 1: {'met' if peer >= ours else 'MISSED'}" if name.startswith("kalman") else ""
        print(f"{name:26} {ours:6.2f}   {peer / ours:5.2f} and {lean / ours:5.2f} times as fast   {verdict}")


def accuracy():
    scoring = runpy.run_path(str(SHARED / "score_sensors.py"))

    def ours(y):
        found = smooth({}, y)
        return found.estimate[:, 0], found.lower[:, 0], found.upper[:, 0], np.nan_to_num(found.anomaly)

    def savitzky_golay(window, order):
        return lambda y: (savgol_filter(y, window, order), y, y, np.zeros(len(y)))

    recordings = scoring["recordings"]()
    scoring["table"](ours, recordings, scoring["SMOOTH"])
    settings = [
        (window, order)
        for window in (3, 5, 7, 9, 11, 15, 21, 31, 41, 61, 81, 121)
        for order in (1, 2, 4)
        if order < window
    ]
    tried = [
        [scoring["score"](savitzky_golay(*it), recordings[name], True) for it in settings] for name in scoring["SMOOTH"]
    ]
    for key in ("error", "spiked"):
        best = np.exp(np.mean([np.log(min(it[key] for it in scores)) for scores in tried]))
        print(f"Savitzky–Golay, at the best window and order for each recording: {key} {best:.3f}")
    for name in ("labyrinth", "uwb-position"):
        drive = recording(SHARED, name)
        for label, changes in {"noise given": {}, "all noise learned": drive.without_noise()}.items():
            error, held = drive.score(smooth(drive.config | changes, drive.ys, drive.t, **drive.extras))
            print(f"{name}, {label}: RMS error {error:.3f} m, {held:.1%} held")


def main():
    speed()
    if SHARED.is_dir():
        accuracy()


if __name__ == "__main__":
    main()
