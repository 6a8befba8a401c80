"""The default filter on real recordings: beside its peers, without each hypothesis, and with each constant moved.

With `--plots FOLDER` it draws every recording instead.
"""

import contextlib
import io
import runpy
import sys
from dataclasses import fields, replace
from pathlib import Path

import numba
import numpy as np
from scipy.signal import lfilter

from benchmarks.papers.report import table
from filters import create_filter
from filters.gaussian.switching import tuning

SHARED = Path(__file__).parents[2] / "shared"
KEYS = ("flagged", "brier", "caught", "error", "spiked", "held", "width")
WITHOUT = {
    "trends": {"trends": False},
    "jumps": {"jump_rate": 0.0, "chain": 0.0},
    "spikes": {"spike_rate": 0.0},
    "bursts": {"burst": 0.0},
    "renewed noise": {"renewal": 0.0},
    "held readings": {"holds": False},
}
DOCUMENTED = {"imu-magnet": slice(2950, 3150), "river-stage": slice(3000, 3150), "cpu-bursts": slice(2010, 2150)}


def average(ys, gain):
    return lfilter([gain], [1, gain - 1], ys, zi=[(1 - gain) * ys[0]])[0]


@numba.njit
def one_euro(ys, least, slope):
    """Casiez, Roussel and Vogel's filter, whose cutoff rises with the speed. Cutoffs are in radians a sample."""
    out, speed = ys.copy(), 0.0
    for k in range(1, len(ys)):
        speed += 0.2 * (ys[k] - out[k - 1] - speed)
        cutoff = least + slope * abs(speed)
        out[k] = out[k - 1] + cutoff / (1 + cutoff) * (ys[k] - out[k - 1])
    return out


def peers(scorer, recordings):
    """Each with the setting that has the least error on that recording, in hindsight."""
    rates = np.geomspace(0.01, 3, 10)
    families = {
        "exponential average": [lambda y, _, a=a: average(y, a) for a in np.geomspace(0.02, 1, 16)],
        "One-Euro filter": [lambda y, unit, a=a, b=b: one_euro(y, a, b / unit) for a in rates for b in rates],
    }
    for name, family in families.items():
        best = []
        for y in (recordings[key] for key in scorer["SMOOTH"]):
            unit = 3 * np.abs(np.diff(y)).mean()
            runs = [lambda ys, f=f, unit=unit: (f(ys, unit), ys, ys, 0 * ys) for f in family]
            best.append(min((scorer["score"](run, y, True) for run in runs), key=lambda row: row["error"]))
        yield [name, *(f"{np.exp(np.mean([np.log(row[key]) for row in best])):.3f}" for key in ("error", "spiked"))]


def scores(scorer, recordings, **changes):
    usual = tuning.TUNING
    tuning.TUNING = replace(usual, **changes)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return scorer["table"](scorer["corridor"]({}), recordings, scorer["SMOOTH"])[0]
    finally:
        tuning.TUNING = usual


def sensitivity(scorer, recordings, usual):
    smooth = {name: recordings[name] for name in scorer["SMOOTH"]}
    for name in (field.name for field in fields(tuning.TUNING) if field.type is float):
        value = getattr(tuning.TUNING, name)
        moved = [scores(scorer, smooth, **{name: value * factor}) for factor in (0.5, 2)]
        yield [name, f"{value:g}", *(f"{it[key] / usual[key] - 1:+.1%}" for key in ("error", "spiked") for it in moved)]


def draw(axes, name, ys, part):
    out, k = create_filter({}).update_many(ys), np.arange(len(ys))[part]
    low, high = (np.nan_to_num(bound[part, 0], posinf=np.nan, neginf=np.nan) for bound in (out.lower, out.upper))
    flagged = k[out.anomaly[part] > 0.5]
    axes.plot(k, ys[part], ".", color="0.45", markersize=2.5, label="reading")
    axes.plot(k, out.estimate[part, 0], color="C0", linewidth=0.9, label="estimate")
    axes.plot(flagged, ys[flagged], "x", color="C3", markersize=4, label="flagged")
    axes.set(title=name, ylim=axes.get_ylim())
    axes.fill_between(k, low, high, color="C0", alpha=0.25, linewidth=0, label="99 % bounds")


def plots(recordings, folder):
    from matplotlib.figure import Figure

    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure((24, len(recordings)), layout="tight")
    for (whole, close), (name, ys) in zip(
        figure.subplots(len(recordings) // 2, 4).reshape(-1, 2), recordings.items(), strict=False
    ):
        draw(whole, name, ys, slice(None))
        draw(close, name, ys, slice(len(ys) // 2, len(ys) // 2 + 150))
    figure.savefig(folder / "recordings.png", dpi=80)
    figure = Figure((9, 7), layout="tight")
    for axes, (name, part) in zip(figure.subplots(3), DOCUMENTED.items(), strict=True):
        draw(axes, name, recordings[name], part)
    figure.axes[0].legend(loc="lower right")
    figure.axes[-1].set_xlabel("sample")
    figure.savefig(folder / "learning.png", dpi=90)


def main():
    if not SHARED.is_dir():
        print(f"This needs the recordings in {SHARED}, which is absent.")
        return
    scorer = runpy.run_path(SHARED / "score_sensors.py")
    recordings = scorer["recordings"]()
    if sys.argv[1:2] == ["--plots"]:
        plots(recordings, Path(sys.argv[2]))
        return
    found = {"nothing": scores(scorer, recordings)}
    found |= {name: scores(scorer, recordings, **changes) for name, changes in WITHOUT.items()}
    table("`{}`", ["without", *KEYS], [[name, *(f"{row[key]:.3f}" for key in KEYS)] for name, row in found.items()])
    table("Peers, tuned in hindsight", ["filter", "error", "spiked"], list(peers(scorer, recordings)))
    heads = ["constant", "value", "error, halved", "doubled", "spiked, halved", "doubled"]
    table("Each constant halved and doubled", heads, list(sensitivity(scorer, recordings, found["nothing"])))


if __name__ == "__main__":
    main()
