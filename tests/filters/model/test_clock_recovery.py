"""`on_clock_jump: "recover"`: one wrong stamp, or a clock that is set late, locks no filter out."""

import numpy as np
import pytest

from filters import SampleError, create_filter, restore_filter

KALMAN = {"sensor": {"std": 1}, "disturbance": {"std": 1}, "filter": {"type": "kalman"}}
NOW = 1.8e9


def marks(times, **keys):
    """For each sample: `.` taken, `x` refused, `R` taken with a reset. A snapshot after each must lose nothing."""
    f, found = create_filter(KALMAN | keys), ""
    for t in times:
        try:
            found += "R" if f.update(0, t).status == "reset" else "."
        except SampleError:
            found += "x"
        f = restore_filter(f.snapshot())
    return found


@pytest.mark.parametrize("interval", [0.01, 60])
@pytest.mark.parametrize("place", range(14))
def test_a_stamp_far_ahead_costs_two_more_samples_at_any_place(place, interval):
    times = NOW + interval * np.arange(20.0)
    times[place] = 2085978496
    assert marks(times) == "." * (place + 1) + "xxR" + "." * (16 - place)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([1, 2, 3, NOW, NOW + 1, NOW + 2, NOW + 3], "...xxR."),  # the clock is set
        ([None, None, NOW, NOW + 1, NOW + 2], "..xxR"),
        ([1, 2, NOW, 3, NOW + 1, NOW + 2, 4], "..x.xx."),  # not in a row
        ([1, 2, NOW + 2, NOW + 1, NOW + 3, NOW + 4], "..xxxR"),  # not in order at first
        ([2e8, 2e8 + 1, NOW, NOW + 1, NOW + 2], "..xxx"),
        ([1, 2, 1e3 * NOW, 1e3 * NOW + 1, 1e3 * NOW + 2], "..xxx"),  # milliseconds
        ([NOW, 1e3 * NOW, 1e3 * NOW + 1, 1e3 * NOW + 2], ".xxx"),
        ([9.5e8, NOW, NOW + 1, NOW + 2], ".xxR"),  # a first stamp far behind
        ([NOW, 0, 0, 0], ".xxx"),
        ([1, 2, 3, 4, 5, 1, 2, 3, 4], ".....xxxx"),  # a replay
        ([1, 2, 3, 4, 5, 1e6, 1, 2, 3, 4], "......xxxx"),  # one from before the time before the leap
        ([1, 2, 3, 1e6, 1e6 + 1, 4, 5, 6], ".....xxx"),  # the leap is not alone
        ([1, 2, 3, 1e6, 1e6 - 3, 1e6 - 2, 1e6 - 1], "....xxx"),
        ([1, 2, 3, 1003, 4, 5, 6], "....xxx"),  # not over 1,000 intervals
        ([1, 2, 3, 1004, 4, 5, 6], "....xxR"),
        ([1, 2, 3, 1e6, 4, 0, 5, 6, 7], "....xxxxR"),
        ([1, 1, 2, 2, 3, 1e6, 3, 3, 3, 4], "......xxR."),  # coarse stamps
        ([1, 2, 3, 1e6, 4, 5, 6, 1e6, 8, 9, 10], "....xxR.xxR"),
    ],
)
def test_what_recovers_and_what_stays_refused(times, expected):
    assert marks(times) == expected


def test_refuse_never_recovers():
    assert marks([1, 2, 3, 1e6, 4, 5, 6, 7], on_clock_jump="refuse") == "....xxxx"


def test_a_series_leaves_the_clock_as_its_samples_would():
    times = [*np.cumsum([1, 2, 0, 3] * 6), 1e6]
    whole, singly = create_filter(KALMAN), create_filter(KALMAN)
    whole.update_many(np.zeros(len(times)), times)
    for t in times:
        singly.update(0, t)
    assert whole.snapshot() == singly.snapshot()


def test_a_sensor_that_always_lags_does_not_keep_the_clock_from_recovering():
    times = [10, 11, 12, 1e6, 14, 13, 16, 15, 18, 17, 20]
    assert marks(times, max_delay=2) == "....xxxxR.."
