"""`recover_after: "auto"` under equations: the count follows what the surprises have turned out to be."""

import numpy as np
import pytest

from filters import create_filter, restore_filter

GAUGE = {
    "sensors": {"gauge": {"measures": "value + tanh(value / 50)", "std": 1}},
    "disturbance": {"std": 0.1},
    "prior": {"mean": 0, "std": 1},
}
AUTO = GAUGE | {"filter": {"recover_after": "auto"}}


def readings(levels):
    return levels + np.tanh(levels / 50) + np.random.default_rng(0).normal(size=len(levels))


def rejected(config, levels, every):
    """How many samples were, in each stretch."""
    return (create_filter(config).update_many(readings(levels)).status == "outlier").reshape(-1, every).sum(axis=1)


def test_a_load_that_switches_comes_to_be_followed_at_once():
    levels = np.tile(np.repeat([0.0, 100.0], 20), 5)
    assert rejected(GAUGE, levels, 20)[1:].min() == 5
    late = rejected(AUTO, levels, 20)
    assert late[1] == 5 and late[3:].max() == 1


def test_where_bursts_are_common_a_longer_one_is_not_followed():
    levels = np.zeros((12, 40))
    levels[:-1, 20:25] = levels[-1, 20:28] = 100
    assert rejected(GAUGE, levels.ravel(), 40)[-1] > 8
    assert rejected(AUTO, levels.ravel(), 40).tolist() == [5] * 11 + [8]


def test_a_change_that_does_not_last_counts_as_a_burst():
    levels = np.zeros((16, 20))
    levels[1:4:2], levels[5:, 10:13] = 100, 100
    status = create_filter(AUTO).update_many(readings(levels.ravel())).status.reshape(levels.shape)
    assert "reset" in status[5] and "reset" not in status[13:]


def test_what_was_learned_is_in_the_snapshot():
    ys, config = (
        readings(np.tile(np.repeat([0.0, 100.0], 20), 5)),
        AUTO | {"sensors": {"gauge": {"measures": "2*abs(value + 200) - 400"}}},
    )
    f = create_filter(config)
    f.update_many(ys[:110])
    twin = restore_filter(f.snapshot())
    np.testing.assert_array_equal(twin.update_many(ys[110:]).upper, f.update_many(ys[110:]).upper)


@pytest.mark.parametrize(("disturbance", "default"), [({}, "auto"), ({"std": 1}, 6), ({"bound": 1}, 6)])
def test_it_is_the_default_where_the_disturbance_is_learned(disturbance, default):
    model = {"type": "equations", "disturbances": ["w"], "next": {"value": "value + dt*w"}}
    assert (
        create_filter(GAUGE | {"model": model, "disturbance": disturbance}).config["filter"]["recover_after"] == default
    )
