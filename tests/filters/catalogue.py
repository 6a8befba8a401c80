"""Every registered filter, in each of its variants, on each model that it accepts, with data to feed it."""

import itertools
import typing

import numpy as np

from filters import ConfigError, create_filter
from filters.registry import FilterOptions

NOISE = {"sensor": {"std": 0.1, "bound": 0.5}, "disturbance": {"std": 0.1, "bound": 0.5}}
STILL = {"sensor": NOISE["sensor"]}
PRIOR = {"mean": 0, "std": 2, "lower": -5, "upper": 5}
MODELS = {
    "constant": {"model": {"type": "constant", "channels": 2}, **STILL},
    "level": {"model": {"type": "level"}, **NOISE},
    "learned": {"model": {"type": "level", "channels": 2}},
    "heading": {"model": {"type": "level", "period": 360}, **NOISE},
    "velocity": {"model": {"type": "velocity"}, **NOISE},
    "acceleration": {"model": {"type": "acceleration"}, "prior": PRIOR, **NOISE},
    "linear": {"model": {"type": "linear", "A": [[0.9, 0.1], [0, 0.8]], "B": [0, 1], "C": np.eye(2).tolist()}, **NOISE},
    "continuous": {"model": {"type": "continuous", "A": [[0, 1], [-1, -0.2]], "G": [0, 1], "C": [1, 0]}, **NOISE},
    "unknown-input": {
        "model": {"type": "linear", "A": 0.5, "C": 1},
        "disturbance": {"std": 1, "bound": 1, "constant": True},
        **STILL,
    },
    "regression": {"model": {"type": "regression", "regressors": 3}, **STILL},
    "autoregression": {"model": {"type": "autoregression", "order": 2}, **STILL},
    "equations": {
        "model": {
            "type": "equations",
            "inputs": ["push"],
            "disturbances": ["w"],
            "next": {"angle": "angle + dt*(push + w)", "depth": "depth + dt*(w + sin(angle) / 100)"},
            "period": {"angle": "8*pi"},
        },
        "sensors": {"probe": {"measures": ["angle", "depth + tanh(depth) / 2"], **NOISE["sensor"]}},
        "disturbance": NOISE["disturbance"],
        "prior": PRIOR,
    },
    "nonlinear-sensor": {
        "model": {"type": "level"},
        "sensors": {"gauge": {"measures": "10*sqrt(value + 25) - 50", "bound": 0.5}},
        "disturbance": {"bound": 0.5},
        "prior": PRIOR,
    },
}


def variants():
    """Each registered `filter` object, with each choice among the words that its keys allow."""
    for options in typing.get_args(FilterOptions):
        words = {
            key: typing.get_args(field.annotation)
            for key, field in options.model_fields.items()
            if typing.get_origin(field.annotation) is typing.Literal
        }
        yield from (dict(zip(words, choice, strict=True)) for choice in itertools.product(*words.values()))
        if "outliers" in options.model_fields:
            yield {"type": words["type"][0], "outliers": {"max": 1, "window": 5}}


def _fits(config):
    try:
        create_filter(config)
    except ConfigError:
        return False
    return True


CONFIGS = {
    "-".join([*(value if isinstance(value, str) else key for key, value in variant.items()), name]): config
    for variant in variants()
    for name, model in MODELS.items()
    if _fits(config := {**model, "filter": variant})
}


def series(config, steps=60, seed=0):
    """`ys`, `t` and the other arguments of `update_many`: uneven time, gaps, a spike and a jump."""
    rng, model = np.random.default_rng(seed), config["model"]
    channels = len(np.atleast_2d(model["C"])) if "C" in model else model.get("channels", 1)
    if "sensors" in config:
        (sensor,) = config["sensors"].values()
        channels = np.size(sensor["measures"])
    ys = rng.normal(0, 0.05, (steps, channels))
    ys[steps // 3] += 50
    ys[2 * steps // 3 :] += 8
    ys[rng.random(ys.shape) < 0.1] = np.nan
    extras = {}
    if "B" in model or "inputs" in model:
        extras["u"] = rng.normal(0, 0.01, (steps, 1))
    if "regressors" in model:
        extras["x"] = rng.normal(0, 1, (steps, model["regressors"]))
    return ys, np.cumsum(rng.choice([0, 0.1, 0.25, 1], steps)), extras


def as_samples(ys, t, extras):
    """The same series as the service takes it."""
    return [
        {"y": [None if np.isnan(v) else v for v in y.tolist()], "t": float(t[k]), "seq": k + 1}
        | {key: value[k].tolist() for key, value in extras.items()}
        for k, y in enumerate(ys)
    ]
