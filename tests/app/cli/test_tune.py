import json

import numpy as np
import pytest

from tests.app.cli.commands import corridor, replies, write


def tuned(*arguments):
    return json.loads(corridor("tune", *arguments).stdout)


def test_the_nile_gives_the_published_variances(shared):
    config = tuned(shared / "data/nile.csv")
    assert config["model"] == {"type": "level"}
    assert (config["sensor"]["std"] ** 2, config["disturbance"]["std"] ** 2) == pytest.approx((15099, 1469.1), rel=0.01)


def test_a_moving_target_with_spikes(tmp_path):
    draw = np.random.default_rng(5)
    truth = np.cumsum(np.cumsum(draw.normal(0, 0.5 * 0.1**0.5, 1500)) * 0.1)
    ys = truth + draw.normal(0, 0.05, 1500) + 30 * (draw.random(1500) < 0.02)
    path = write(tmp_path, "t,y\n" + "".join(f"{k / 10},{y}\n" for k, y in enumerate(ys)))
    config = tuned(path)
    assert (config["model"], config["dt"]) == ({"type": "velocity"}, 0.1)
    assert (config["sensor"]["std"], config["disturbance"]["std"]) == pytest.approx((0.05, 0.5), rel=0.2)
    estimates = [it["estimate"][0] for it in replies(corridor("run", path, "--config", config))]
    assert np.std((estimates - truth)[10:]) < 0.05


def test_what_is_given_is_kept(tmp_path):
    ys = np.cumsum(np.random.default_rng(6).normal(size=(400, 2)) * [1, 10], axis=0)
    path = write(tmp_path, "a,b\n" + "".join(f"{a},{b}\n" for a, b in ys))
    given = {"model": {"type": "level"}, "sensor": {"std": 0.0123456789}, "filter": {"type": "kalman"}}
    result = corridor("tune", path, "--column=a", "--column=b", "--config", given, "--count", 300)
    config = json.loads(result.stdout)
    assert config.pop("disturbance")["std"] == pytest.approx([1, 10], rel=0.15)
    assert config == given | {"model": {"type": "level", "channels": 2}}
    assert "first 300 samples" in result.stderr


def test_norris_gives_its_certified_residual_deviation(shared):
    flags = ["--regressor", "x", "--intercept", "--config", {"filter": {"type": "kalman"}}]
    assert tuned(shared / "data/Norris.dat", *flags)["sensor"]["std"] == pytest.approx(0.884796396144373, rel=1e-3)


@pytest.mark.parametrize(("text", "message"), [("1\n2\n", "a fit needs"), ("5\n" * 20, "never changes")])
def test_too_little_to_fit(tmp_path, text, message):
    assert message in corridor("tune", write(tmp_path, text), status=2).stderr


def test_a_bound_is_never_guessed(tmp_path):
    config = {"filter": {"type": "guaranteed"}}
    assert "bound" in corridor("tune", write(tmp_path, "1\n2\n" * 9), "--config", config, status=2).stderr
