import numpy as np
import pytest

from filters.plotting import Drawing, Panel


def drawn(t, y, half=1.0, warmup=0, pieces=1):
    """The band's polygons, and the points of each line by its label."""
    half = np.broadcast_to(half, len(t))[:, None]
    status = np.where(np.arange(len(t)) < warmup, "warmup", "ok")
    y = y[:, None]
    columns = t, y, y, y - half, y + half, status, np.full(len(t), "confidence")
    drawing = Drawing([Panel("level", 0, 0)], 0.99)
    for piece in zip(*(np.array_split(column, pieces) for column in columns), strict=True):
        drawing.add(*piece)
    (axes,) = drawing.figure().axes
    bands = [path.vertices for band in axes.collections for path in band.get_paths()]
    return bands, {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.mark.parametrize("count", [20, 3000, 100_003])
def test_nothing_is_drawn_across_a_gap(count):
    t = np.arange(count) + count * (np.arange(count) > count // 3) + 0.0
    bands, lines = drawn(t, np.sin(t / count), pieces=7)
    assert len(bands) == 2 and np.isnan(lines["estimate"][:, 1]).sum() == 1
    assert bands[0][:, 0].max() <= count // 3 and bands[1][:, 0].min() > count // 3 + count


@pytest.mark.parametrize(("first", "warmup"), [(np.inf, 0), (1e6, 0), (2.0, 3)])
def test_the_warm_up_is_no_stripe(first, warmup):
    t = np.arange(200.0)
    (band,), _ = drawn(t, np.sin(t / 9), np.where(t < 3, first, 1.0), warmup)
    assert band[:, 0].min() == 3


def test_a_long_run_is_folded_without_losing_a_spike_or_burying_it():
    y = np.random.default_rng(2).normal(size=100_000)
    y[[777, 54_321]] = 9, -8
    _, lines = drawn(np.arange(1e5), y, pieces=77)
    samples, line = lines["samples"], lines["estimate"]
    assert len(samples) <= 8000 and samples[samples[:, 1].argmax()] == pytest.approx([777, 9], abs=16)
    assert (samples[:, 1].min(), samples[:, 1].max()) == (-8, 9)
    assert len(line) <= 1000 and line[:, 1].std() < 0.3
