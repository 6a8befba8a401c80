"""A configuration from the command line, and its fit to a file's columns."""

import json
from pathlib import Path
from typing import Any

from app import config_files
from app.cli.terminal import CommandError, as_typed
from app.files.options import Needs, SensorNeeds
from app.files.reader import Reader
from app.labels import KINEMATIC
from app.wording import counted, listed

Config = dict[str, Any]


def load_config(given: str | None) -> Config:
    """JSON itself, or a file of JSON, YAML or TOML."""
    if given is None:
        return {}
    inline = given.lstrip().startswith(("{", "["))
    where = "--config" if inline else given
    try:
        if inline:
            config = json.loads(as_typed(given))
        else:
            path = Path(given)
            is_named = config_files.is_known(path) and path.exists()
            config = config_files.read(path) if is_named else json.loads(path.read_bytes())
    except OSError as error:
        raise CommandError(f"--config {given}: {error.strerror}; give a file, or JSON in single quotes") from None
    except (ValueError, RecursionError) as error:
        raise CommandError(f'{where} cannot be read: {error}. JSON looks like {{"sensor": {{"std": 0.5}}}}') from None
    if not isinstance(config, dict):
        raise CommandError(f"{where} must hold one object, such as {{}}")
    return config


def needs_of(config: Config) -> Needs:
    """What a configuration, not yet checked, says that each sample holds."""
    model = _as(dict, config.get("model"))
    channels, regressors, C, B = (model.get(key) for key in ("channels", "regressors", "C", "B"))
    if isinstance(C, list) and C and isinstance(C[0], list):
        channels = len(C)
    inputs = len(B[0]) if isinstance(B, list) and B and isinstance(B[0], list) else int(B is not None)
    names = list(map(str, _as(list, model.get("inputs"))))
    sensors = {
        name: SensorNeeds(len(_as(list, keys.get("measures"))) or 1, list(map(str, _as(list, keys.get("given")))))
        for name, keys in _as(dict, config.get("sensors")).items()
        if isinstance(keys, dict)
    }
    channels = max((sensor.channels for sensor in sensors.values()), default=channels)
    return Needs(
        channels if type(channels) is int else None, _as(int, regressors), len(names) or inputs, names, sensors
    )


def _as(kind: type, value: Any) -> Any:
    """Empty in place of a value of another type, which the filter will refuse."""
    return value if type(value) is kind else kind()


def sized_for(config: Config, reader: Reader) -> Config:
    """With the counts of channels and regressors that it leaves out taken from the chosen columns."""
    model = config.get("model", {"type": "regression"} if reader.count("x") else {})
    if not isinstance(model, dict) or "sensors" in config:
        return config
    if model.get("type") == "regression" and reader.count("x"):
        return {**config, "model": {"regressors": reader.count("x"), **model}}
    if model.get("type", "level") in KINEMATIC and "A" not in model and len(reader.channels) > 1:
        return {**config, "model": {"channels": len(reader.channels), **model}}
    return config


def check_fit(reader: Reader, config: Config, channels: int) -> None:
    """Says once what would otherwise be said of every sample. `config` has its defaults filled in."""
    if reader.has_whole_samples:
        return
    found, needs = len(reader.channels), needs_of(config)
    channels = (needs.sensors and needs.channels) or channels
    if found != channels:
        raise CommandError(
            f"the model has {counted(channels, 'channel')}, but the file gives {found} ({listed(reader.channels)}); "
            "give --column once for each channel"
        )
    if reader.count("x") != needs.regressors:
        raise CommandError(
            f"the model has {counted(needs.regressors, 'regressor')}, but the file gives {reader.count('x')}; "
            "give --regressor once for each, and --intercept for a constant one"
        )
    if reader.count("u") and not needs.inputs:
        raise CommandError("the model has no input; leave --input-column out, or give the model a B")
    if needs.inputs and not reader.count("u"):
        reader.tally.notes.append("the model's input was taken as zero; --input-column names a column for it")
    for key in ("std", "bound"):
        if reader.count(key) not in (0, 1, channels):
            raise CommandError(f"give --{key}-column once, or once for each of the {counted(channels, 'channel')}")
