import json
import re
import tracemalloc

import numpy as np

from filters import shelf, smooth
from filters.gaussian.smoother import method
from tests.app.cli.commands import corridor, replies, write

KALMAN = {"sensor": {"std": 1}, "disturbance": {"std": 0.1}, "filter": {"type": "kalman"}}


def walk(steps):
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 0.1, steps).cumsum()
    return truth, truth + rng.normal(size=steps)


def test_it_gives_the_librarys_numbers_and_keeps_refusals_in_their_place(tmp_path, monkeypatch):
    monkeypatch.setattr(method, "_LONGEST", 700)
    monkeypatch.setattr(shelf, "_IN_MEMORY", 1000)
    ys = walk(2500)[1]
    lines = [f"{t},{y}\n" for t, y in enumerate(ys)]
    path = write(tmp_path, "".join(["t,y\n", *lines[:1200], "3,0\n", *lines[1200:]]))
    found, expected = replies(corridor("run", path, "--smooth")), smooth({}, ys, np.arange(2500))
    assert found.pop(1200)["code"] == "out_of_order"
    assert [it["upper"] for it in found] == expected.upper.tolist()
    assert [it["step"] for it in found] == expected.step.tolist()


def test_the_reference_and_the_plot_are_of_the_smoothed_estimates(tmp_path):
    path = write(tmp_path, "y,truth\n" + "".join(f"{y},{x}\n" for x, y in zip(*walk(2500), strict=True)))
    flags = "run", path, "--config", KALMAN, "--column", "y", "--reference", "truth", "--plot", tmp_path / "plot.png"
    filtered, smoothed = (
        float(re.search(r"RMS error (\S+)", corridor(*flags, *more).stderr)[1]) for more in ([], ["--smooth"])
    )
    assert smoothed < 0.8 * filtered


def test_only_some_samples_may_bring_matrices(tmp_path):
    config = KALMAN | {"model": {"type": "linear", "A": 1, "C": 1}}
    path = write(tmp_path, "\n".join(map(json.dumps, [{"y": 1}, {"y": 4, "A": 3}, {"y": 2}])), "data.jsonl")
    found = replies(corridor("run", path, "--smooth", "--config", config))
    assert [it["estimate"] for it in found] == smooth(config, [1, 4, 2], A=[[[1]], [[3]], [[1]]]).estimate.tolist()


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(method, "_LONGEST", 500)
    monkeypatch.setattr(shelf, "_IN_MEMORY", 1000)
    peaks = []
    for steps in (10, 4000, 20_000):
        path = write(tmp_path, "y\n" + "\n".join(map(str, walk(steps)[1])))
        tracemalloc.start()
        corridor("run", path, "--smooth", "--config", KALMAN, "-o", tmp_path / "out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 16_000 * 64, "a sample that was held would take over 300 bytes"


def test_what_is_refused(tmp_path):
    path, window = write(tmp_path, "y\n1\n2\n"), {"model": {"type": "constant"}, "filter": {"type": "adaptive-window"}}
    assert "has no smoother" in corridor("run", path, "--smooth", "--config", window, status=2).stderr
    assert "leave one flag out" in corridor("run", path, "--smooth", "--details", status=2).stderr
