"""Checks a whole file before anything is done, and turns it into sessions to make and feeds to run."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from app import config_files
from app.errors import StartError
from app.sessions.definitions import define
from app.settings import Settings
from app.sources import topics
from app.sources.access import Access, access_to
from app.sources.schema import Broker, File, Source
from filters import ConfigError

_SECTION = "must be a section of keys and values"
_TYPE_ERRORS = {
    "missing": "is missing",
    "string_type": "must be text; put it in quotes",
    "model_type": _SECTION,
    "dict_type": _SECTION,
    "list_type": "must be a list",
}


class Declared(NamedTuple):
    place: str  # in the file
    config: dict[str, Any]
    binding: bool = True  # else it is only a default, for a session that does not exist


class Subscription(NamedTuple):
    place: str
    access: Access
    source: Source


class Outlet(NamedTuple):
    """A broker to which alarms are published."""

    access: Access
    prefix: str
    all_alarms: bool  # else only those of the sessions in Home Assistant
    home_assistant: bool

    @property
    def filters(self) -> list[str]:
        """They cover all that is published."""
        own = [f"{self.prefix}/{rest}" for rest in ("servers/+", "+/alarms/+", "+/latest")]
        return own + [topics.DISCOVERY.format("+", "+")] * self.home_assistant


@dataclass
class Plan:
    sessions: dict[str, Declared] = field(default_factory=dict)
    subscriptions: list[Subscription] = field(default_factory=list)
    outlets: list[Outlet] = field(default_factory=list)


def load(settings: Settings) -> Plan:
    """Raises StartError."""
    plan, path = Plan(), settings.config
    if path is None:
        return plan
    try:
        data = config_files.read(path)
        file, one_broker = _validated(data), isinstance(data, dict) and isinstance(data.get("mqtt"), dict)
        for index, config in enumerate(file.sessions):
            _declare(plan, Declared(f"sessions.{index}", config), settings)
        for index, broker in enumerate(file.mqtt):
            place = "mqtt" if one_broker else f"mqtt.{index}"
            with within(place):
                access = access_to(broker, path.parent)
                _add_outlet(plan, broker, access)
            plan.subscriptions += [
                Subscription(f"{place}.sources.{k}", access, source) for k, source in enumerate(broker.sources)
            ]
        _check_sources(plan, settings)
    except ValueError as error:
        raise StartError(f"{path}: {error}") from None
    return plan


def _validated(data: Any) -> File:
    try:
        return File.model_validate({} if data is None else data)
    except ValidationError as error:
        first, *more = (_explain(details, data) for details in error.errors(include_input=False)[:10])
        raise ConfigError(*first, *more) from None


def _explain(error: ErrorDetails, data: Any) -> tuple[str, str]:
    path = [str(part) for part in error["loc"]]
    if path[:2] == ["mqtt", "0"] and not isinstance(data["mqtt"], list):
        del path[1]
    if error["type"] == "unknown_key":
        path.append(error["ctx"]["key"])
    usual = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return ".".join(path), _TYPE_ERRORS.get(error["type"], usual)


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        first, *more = ((f"{place}.{name}".rstrip("."), message) for name, message in error.errors)
        raise ConfigError(*first, *more) from None


def _declare(plan: Plan, declared: Declared, settings: Settings) -> None:
    with within(declared.place):
        define(declared.config, settings)
        if (session_id := declared.config.get("id")) is None:
            raise ConfigError("id", "is missing; a declared session needs one, to be found again at the next start")
        if session_id in plan.sessions:
            raise ConfigError("", f"session '{session_id}' is already declared at {plan.sessions[session_id].place}")
    plan.sessions[session_id] = declared


def _add_outlet(plan: Plan, broker: Broker, access: Access) -> None:
    if not broker.sources and (broker.home_assistant or not broker.alarms):
        raise ConfigError("sources", "is missing; only a broker with 'alarms: true' alone needs none")
    if broker.alarms or broker.home_assistant:
        if any((it.access.url, it.prefix) == (access.url, broker.prefix) for it in plan.outlets):
            raise ConfigError("prefix", "is that of an earlier entry for this broker; join the two, or choose another")
        plan.outlets.append(Outlet(access, broker.prefix, broker.alarms, broker.home_assistant))
    elif "prefix" in broker.model_fields_set:
        raise ConfigError("prefix", "has no use without 'alarms: true' or 'home_assistant: true'")


def _check_sources(plan: Plan, settings: Settings) -> None:
    for place, _, source in sorted(plan.subscriptions, key=lambda it: it.source.config is None):
        with within(place):
            _check_keys(source)
        config, session_id = source.session_config, source.only_session
        if session_id is not None:
            if source.config is not None or session_id not in plan.sessions:
                declared = Declared(f"{place}.config", config | {"id": session_id}, source.config is not None)
                _declare(plan, declared, settings)
            if not plan.sessions[session_id].binding:
                continue  # whatever is stored counts
            config = plan.sessions[session_id].config
        with within(f"{place}.config"):
            channels = define(config, settings).channels
        check_paths(place, source, channels)
        if source.topics and not source.t and config.get("clock") != "server":
            cause = "each message is a sample of its own, so counting them would get the time wrong"
            raise ConfigError(f"{place}.topics", f"{cause}; give the session 'clock: server', or the source a t")
    for earlier, later in itertools.combinations(plan.subscriptions, 2):
        _check_apart(earlier, later)


def check_paths(place: str, source: Source, channels: int) -> None:
    key, what, count = (
        ("topics", "topics", len(source.topics)) if source.topics else ("y", "paths", len(source.y or ()))
    )
    if count > 1 and count != channels and not source.sensor:  # a named sensor has only some of the channels
        cure = f"set its channels to {count}"
        raise ConfigError(f"{place}.{key}", f"has {count} {what}, but the model has {channels}; {cure}")


def _check_keys(source: Source) -> None:
    if (source.topic is None) == (source.topics is None):
        raise ConfigError("topic", "cannot stand beside topics; keep one" if source.topic else "is missing")
    if source.topics:
        _check_topics(source, source.topics)
    elif None in (source.y or ()):
        raise ConfigError("y", "may hold null only beside topics, for a topic whose payload is a bare number")
    many = topics.has_wildcard(source.name)
    if many and not topics.PLACEHOLDER.search(source.session):
        raise ConfigError("session", "needs {match} or {topic} in it, since each topic of a wildcard gets a session")
    for key, template in (("session", source.session), ("publish", source.publish or "")):
        if "{match}" in template and not many:
            raise ConfigError(key, "has {match}, but the topic has no wildcard")
    if "id" in (source.config or {}):
        raise ConfigError("config.id", "does not belong here; give it as the source's session")
    if source.publish in ("{topic}", *source.filters):
        raise ConfigError("publish", "is the sensor's own topic; choose another, such as '{topic}/estimate'")
    if source.t_unit and not source.t:
        raise ConfigError("t", "is missing; t_unit needs it")
    paths = (source.t, source.seq, source.u, source.x, source.std, source.bound, source.given)
    if not all(source.y or [None]) and any(paths):
        raise ConfigError("y", "is missing; the other paths need it")


def _check_topics(source: Source, filters: list[str]) -> None:
    if len({tuple(level for level in it.split("/") if topics.has_wildcard(level)) for it in filters}) > 1:
        raise ConfigError("topics", "must all have the same wildcards, which tell whose channels they are")
    for one, other in itertools.combinations(filters, 2):
        if topics.overlap(one, other):
            raise ConfigError(
                "topics", f"{one!a} and {other!a} overlap; for two values of one message, list paths in y"
            )
    if "{topic}" in source.session:
        raise ConfigError("session", "must be a name, or hold {match}, since it has several topics")
    if len(source.y or [None]) not in (1, len(filters)):
        raise ConfigError("y", f"must be one path for all topics, or {len(filters)}, with null for a bare number")
    if source.seq:
        raise ConfigError("seq", "cannot stand beside topics, since each would have a count of its own")


def _check_apart(earlier: Subscription, later: Subscription) -> None:
    one, other, same_broker = earlier.source, later.source, earlier.access.url == later.access.url
    if one.client_id and one.client_id == other.client_id and (same_broker or one.session == other.session):
        raise ConfigError(f"{later.place}.client_id", f"is also that of {earlier.place}; each source needs its own")
    if one.session != other.session:
        return
    # Two sensors may feed one session that is named outright.
    overlap = any(itertools.starmap(topics.overlap, itertools.product(one.filters, other.filters)))
    in_common = overlap and (same_broker or "{topic}" in one.session)
    if in_common or "{match}" in one.session:
        raise ConfigError(
            f"{later.place}.session", f"would mix its samples with those of {earlier.place}; give it another name"
        )
