"""Holds a configuration to the server's limits, before anything is allocated for it."""

from typing import Any

from app.settings import Settings
from filters import ConfigError
from filters.config import Config
from filters.model.problem import resolve


def check(config: Config, settings: Settings) -> None:
    problem = resolve(config)
    sizes = {"states": problem.n, "channels": problem.m, "inputs": problem.p, "disturbances": problem.q}
    for what, size in sizes.items():
        if size > settings.max_states:
            raise ConfigError("model", f"has {size} {what}, past {settings.limit('max_states')}")
    _check_windows(config.filter.filled(), "filter", settings)


def _check_windows(section: dict[str, Any], path: str, settings: Settings) -> None:
    for key, value in section.items():
        if isinstance(value, dict):
            _check_windows(value, f"{path}.{key}", settings)
        elif "window" in key and isinstance(value, int) and value > settings.max_window:
            raise ConfigError(f"{path}.{key}", f"is {value}, past {settings.limit('max_window')}")
