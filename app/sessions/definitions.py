"""A session's configuration: checking one, patching it, and telling whether two are the same."""

import contextlib
import time
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from app.errors import TooNew
from app.sessions import format_1, limits
from app.sessions.stored import Definition
from app.settings import Settings
from filters import ConfigError
from filters.config import Config, parse_config
from filters.engine import Engine

# These keys shape no estimate, so the filter goes on untouched when they change.
BESIDE_THE_FILTER = frozenset(["title", "unit", "labels", "alarms", "max_gap", "on_clock_jump"])

_ABSENT = object()


def define(given: Any, settings: Settings) -> Definition:
    """Raises ConfigError. A large configuration takes a while."""
    config = parse_config(given)
    limits.check(config, settings)
    engine = Engine(config)
    return Definition(config.filled(), _storable(given), list(engine.names), engine.channels, time.time())


def parse_stored(config: dict[str, Any]) -> Config:
    try:
        return parse_config(config)
    except ConfigError as error:  # it passed its checksum, and no release refuses what an earlier one took
        raise TooNew(error) from None


def differences(wanted: Definition, stored: Definition) -> list[str]:
    """The keys that differ, if the two are neither the same as given nor the same as filled."""
    readings = [wanted.config]
    if stored.first_format == 1:
        readings.append(parse_config(format_1.with_defaults(wanted.given)).filled())
    meanings = [parse_stored(config).filled() for config in (stored.config, stored.given)]
    return min((_differing(ours, theirs) for ours in readings for theirs in meanings), key=len)


def patched(old: Definition, patch: Any, settings: Settings) -> Definition:
    if not isinstance(patch, dict):
        raise ConfigError("", 'a patch must be a JSON object, such as {"sensor": {"std": 0.5}}')
    if patch.get("id") not in (None, old.config["id"]):
        raise ConfigError("id", "cannot change; leave it out")
    try:
        return revised(old, _merged(old.given, patch) | {"id": old.config["id"]}, settings)
    except ConfigError as error:
        first, *more = ((field, message + _hint(field, old.given, patch)) for field, message in error.errors)
        raise ConfigError(*first, *more) from None


def revised(old: Definition, given: dict[str, Any], settings: Settings) -> Definition:
    """The same session with another configuration."""
    new = define(given, settings)
    check_channels(old, new.channels)
    config, changed = new.config, _differing(old.given, new.given)
    if BESIDE_THE_FILTER.issuperset(changed):  # the rest keeps the defaults that it was filled with
        kept = {key: value for key, value in old.config.items() if key not in changed}
        config = kept | {key: config[key] for key in changed if key in config}
    title = None if "title" in old.given else old.config.get("title")
    return titled(replace(old, config=config, given=new.given, names=new.names), title)


def titled(definition: Definition, title: str | None) -> Definition:
    """With a title, unless it has one. That is a default and not given, so the same request still matches."""
    if title is None or definition.config.get("title"):
        return definition
    with contextlib.suppress(ConfigError):  # a topic may be too long for one
        return replace(definition, config=definition.config | {"title": parse_config({"title": title}).title})
    return definition


def check_channels(old: Definition, channels: int) -> None:
    if channels != old.channels:
        cure = "keep their number, or choose another id"
        raise ConfigError("model", f"has {channels} channels, but the session has {old.channels}; {cure}")


def changes_filter(old: Definition, new: Definition) -> bool:
    return not BESIDE_THE_FILTER.issuperset(_differing(*(parse_stored(it.config).filled() for it in (old, new))))


def _merged(target: Any, patch: Any) -> Any:
    """RFC 7396."""
    if not isinstance(patch, dict):
        return patch
    result = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = _merged(result.get(key), value)
    return result


def _hint(field: str, given: Any, patch: Any) -> str:
    for key in field.split("."):
        given, patch = (it.get(key, _ABSENT) if isinstance(it, dict) else _ABSENT for it in (given, patch))
    return " (the session has this key; a null in the patch removes it)" * (given is not _ABSENT and patch is _ABSENT)


def _differing(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    return [key for key in {**one, **other} if one.get(key, _ABSENT) != other.get(key, _ABSENT)]


def _storable(value: Any) -> Any:
    """MessagePack has no integers past 64 bits."""
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_storable(item) for item in value]
    return float(value) if isinstance(value, int) and abs(value) >= 2**63 else value
