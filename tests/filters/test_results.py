"""Results in a notebook: pandas, Polars, slices, copies and durations."""

import copy
import csv
import io
import pickle
import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot

import corridor
import filters
from tests.app.cli import commands

CONFIG = {"model": {"type": "velocity"}, "sensor": {"std": 0.5}, "disturbance": {"std": 0.1}}
SECONDS = np.cumsum(np.random.default_rng(0).integers(1, 5, 30))
VALUES = np.round(0.3 * SECONDS + np.random.default_rng(1).normal(0, 0.5, 30), 2) + 40 * (np.arange(30) == 20)
INDEX = pd.Timestamp("2026-03-29 01:59:30", tz="Europe/Berlin") + pd.to_timedelta(SECONDS, "s")


@pytest.fixture(scope="module")
def result():
    return corridor.create_filter(CONFIG).update_many(VALUES, SECONDS, details=True)


def test_corridor_has_the_library_and_the_clients():
    assert set(corridor.__all__) == {*filters.__all__, "Client", "AsyncClient", "__version__"}
    assert all(getattr(corridor, name) is getattr(filters, name) for name in filters.__all__)


def test_slices_and_masks_keep_their_steps(result):
    assert result[5:20:5].step.tolist() == [6, 11, 16]
    flagged = result[result.status == "outlier"]
    assert flagged.step.tolist() == [21] and flagged[0].step == 21 and flagged.cause.tolist() == ["spike"]
    assert flagged[0].details == result[20].details and flagged.to_dict()["y"] == VALUES[20]
    np.testing.assert_array_equal(result[[-1, 0]].upper, result.upper[[-1, 0]])
    assert len(result[[]]) == 0 and "0 steps" in repr(result[[]])
    with pytest.raises(IndexError):
        result[30]


def test_printing_shows_both_ends(result):
    lines = repr(result).splitlines()
    assert lines[1].split() == list(result.to_dict()) and len(lines) == 13
    assert lines[-1].split()[:3] == ["30", str(SECONDS[-1]), f"{VALUES[-1]:g}"]


def test_the_columns_are_those_of_the_csv(result, tmp_path):
    pd.DataFrame({"t": SECONDS, "value": VALUES}).to_csv(tmp_path / "in.csv", index=False)
    printed = commands.corridor(
        "run", tmp_path / "in.csv", "--config", str(CONFIG).replace("'", '"'), "--format", "csv"
    )
    frame = result.to_pandas()
    assert next(csv.reader(io.StringIO(printed.stdout))) == frame.columns.tolist()
    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed.stdout))["rate_upper"][5:], frame["rate_upper"].iloc[5:])
    assert frame.index.tolist() == SECONDS.tolist()
    assert pl.DataFrame(result.to_dict())["status"].to_list() == result.status.tolist()


@pytest.mark.parametrize("t", [INDEX, pd.Series(INDEX), pl.Series(INDEX.to_pydatetime().tolist())])
def test_the_frame_keeps_the_times_and_their_zone(result, t):
    found = corridor.create_filter(CONFIG).update_many(pl.Series(VALUES), t)
    np.testing.assert_allclose(found.estimate, result.estimate)
    index = found[found.t > found.t[3]].to_pandas().index
    assert index.tolist() == INDEX[4:].tolist() and str(index.tz) == "Europe/Berlin"


def test_an_ignored_time_index_is_warned_of():
    series = pd.Series(VALUES, INDEX)
    with pytest.warns(UserWarning, match="t=series.index"):
        found = corridor.create_filter(CONFIG).update_many(series)
    assert found.t.tolist() == list(range(30)) and found.to_pandas().index.equals(INDEX)
    with pytest.warns(UserWarning, match="fit_noise ignores"):
        corridor.fit_noise({}, series)
    with warnings.catch_warnings(action="error"):
        corridor.create_filter(CONFIG).update_many(series, series.index)
        corridor.create_filter(CONFIG).update_many(pd.Series(VALUES))


@pytest.mark.parametrize(
    "t",
    [pd.to_timedelta(SECONDS, "s"), (SECONDS * 1000).astype("m8[ms]"), [timedelta(seconds=int(s)) for s in SECONDS]],
)
def test_durations_are_times(result, t):
    assert corridor.create_filter(CONFIG).update_many(VALUES, t).t.tolist() == result.t.tolist()
    f = corridor.create_filter(CONFIG | {"dt": pd.Timedelta("250ms")})
    assert f.config["dt"] == 0.25 and f.update(1.0, t[0]).t == SECONDS[0]
    assert f.forecast(timedelta(minutes=1)).t == SECONDS[0] + 60


def test_na_is_a_missing_measurement():
    missing = ["predicted", "predicted"]
    for ys in (pd.Series([1, None, None], dtype="Float64"), [1, pd.NA, None], pl.Series([1, None, None])):
        assert corridor.create_filter({}).update_many(ys).status.tolist()[1:] == missing
    f = corridor.create_filter({"model": {"channels": 2}})
    assert [f.update(pd.NA).status, f.update([pd.NA, None]).status] == missing
    assert f.update_many(pd.DataFrame({"a": [None], "b": [None]}, dtype="Int64")).status == "predicted"


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))])
def test_a_copy_is_independent(clone):
    f = corridor.create_filter(CONFIG)
    f.update_many(VALUES[:10])
    twin, before = clone(f), f.snapshot()
    ahead = twin.update(VALUES[10])
    assert f.snapshot() == before
    np.testing.assert_array_equal(f.update(VALUES[10]).upper, ahead.upper)


def test_nanoseconds_are_kept():
    stamps = [pd.Timestamp(1800000000000000233), pd.Timestamp(1800000000001001605)]
    config = {
        "model": {"type": "velocity"},
        "sensor": {"bound": 1e-6},
        "disturbance": 0,
        "filter": {"type": "guaranteed"},
    }
    for t in (stamps, pd.DatetimeIndex(stamps), pd.DatetimeIndex(stamps, tz="UTC").tz_convert("Asia/Tokyo")):
        found = corridor.create_filter(config).update_many([0, 1.001372], t)
        assert found.t.tolist() == [1800000000.000000233, 1800000000.001001605]
        assert found.lower[1, 1] <= 1000 <= found.upper[1, 1]


def test_a_plot_has_a_panel_for_each_state():
    figure = corridor.create_filter(CONFIG | {"title": "Cart", "unit": "m"}).update_many(VALUES, INDEX)[3:].plot()
    assert [axes.get_ylabel() for axes in figure.axes] == ["value (m)", "rate"] and figure.get_suptitle() == "Cart"
    pyplot.close(figure)
