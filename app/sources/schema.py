"""The keys of the file."""

import os
import re
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from app.sources import topics
from filters.model.schema import Section, is_id

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_PORTS = {"mqtt": 1883, "mqtts": 8883}


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _from_environment(value: str) -> str:
    if not (match := _VARIABLE.fullmatch(value)):
        return value
    if not os.environ.get(match[1]):
        raise ValueError(f"the environment variable {match[1]} is not set")
    return os.environ[match[1]]


def _sendable(value: str) -> str:
    if any(not letter.isprintable() and letter.isascii() for letter in value):
        raise ValueError("must have no control characters")
    return value


def _words(value: Any) -> Any:
    return [str(word) if type(word) in (int, float) else word for word in _listed(value)]


Text = Annotated[str, Field(min_length=1, max_length=4096), AfterValidator(_sendable)]
Setting = Annotated[Text, AfterValidator(_from_environment)]
Filter = Annotated[Text, AfterValidator(topics.check_filter)]
Paths = Annotated[list[Text], Field(min_length=1), BeforeValidator(_listed)]


class Source(Section):
    """A subscription, how to read its messages, and where they go."""

    topic: Filter | None = None
    topics: Annotated[list[Filter], Field(min_length=2)] | None = None  # one for each channel
    session: Text = "{topic}"
    config: dict[str, Any] | None = None
    y: Annotated[list[Text | None], Field(min_length=1), BeforeValidator(_listed)] | None = None
    t: Text | None = None
    t_unit: Literal["s", "ms", "us", "ns"] | None = None
    seq: Text | None = None
    u: Paths | None = None
    x: Paths | None = None
    std: Paths | None = None
    bound: Paths | None = None
    sensor: Text | None = None
    given: Paths | None = None
    missing: Annotated[list[str], BeforeValidator(_words)] = Field(default_factory=list)
    retained: Literal["first", "ignore"] = "first"
    publish: Text | None = None
    publish_retained: bool = False
    client_id: Setting | None = None

    @field_validator("session")
    @classmethod
    def _gives_ids(cls, value: str) -> str:
        if topics.PLACEHOLDER.findall(value) not in ([], ["topic"], ["match"]):
            raise ValueError("may hold one of {topic} and {match}, once")
        if not is_id(topics.PLACEHOLDER.sub("a", value)):
            raise ValueError("use 1 to 64 of the characters A-Z a-z 0-9 _ . - and not only dots")
        return value

    @field_validator("publish")
    @classmethod
    def _gives_topics(cls, value: str | None) -> str | None:
        if value is not None and topics.has_wildcard(value):
            raise ValueError("cannot have a wildcard; use {match}, {topic} or {session} in its place")
        if not set(topics.PLACEHOLDER.findall(value or "")) <= {"match", "topic", "session"}:
            raise ValueError("may hold only {match}, {topic} and {session}")
        return value

    @property
    def filters(self) -> list[str]:
        return self.topics or [self.topic or ""]

    @property
    def name(self) -> str:
        return ", ".join(self.filters)

    @property
    def only_session(self) -> str | None:
        """The id, unless there is a session for each topic."""
        return None if topics.has_wildcard(self.name) else self.session_id(self.name, [])

    def session_id(self, topic: str, matched: list[str]) -> str:
        """Topics that feed the channels of one session have only the levels of their wildcards in common."""
        return topics.session_id(self.session, "/".join(matched) if self.topics else topic, matched)

    def title(self, topic: str, matched: list[str]) -> str | None:
        """What the topic calls a session, which its id may not be able to spell."""
        return "/".join(matched) if "{match}" in self.session else None if self.topics else topic

    @property
    def session_config(self) -> dict[str, Any]:
        """Messages come when they come, so they take their arrival time unless something else says when."""
        config = self.config or {}
        if self.topics and "model" not in config:
            config = {"model": {"channels": len(self.topics)}, **config}
        return config if self.t or "dt" in config else {"clock": "server", **config}


class Broker(Section):
    broker: Setting
    username: Setting | None = Field(None, repr=False)
    password: Setting | None = Field(None, repr=False)
    password_file: Setting | None = None
    ca_file: Setting | None = None
    cert_file: Setting | None = None
    key_file: Setting | None = None
    sources: list[Source] = Field(default_factory=list)
    alarms: bool = False
    home_assistant: bool = False
    prefix: Annotated[Text, Field(max_length=256)] = "corridor"

    @field_validator("prefix")
    @classmethod
    def _starts_topics(cls, value: str) -> str:
        if topics.has_wildcard(value) or value.startswith("$") or value.endswith("/"):
            raise ValueError("must be the start of a topic, such as site/corridor, with no wildcard, $ or final /")
        return value

    @field_validator("broker")
    @classmethod
    def _is_address(cls, value: str) -> str:
        if "@" in value:
            raise ValueError("must hold no credentials; give them as username and password")
        try:
            url = urlsplit(value if "://" in value else f"mqtt://{value}")
            if url.scheme in _PORTS and url.hostname and url.path in ("", "/") and not url.query:
                host = f"[{url.hostname}]" if ":" in url.hostname else url.hostname
                return f"{url.scheme}://{host}:{url.port or _PORTS[url.scheme]}"
        except ValueError:
            pass
        raise ValueError("must look like mqtt://host:1883, or mqtts://host:8883 for TLS")


class File(Section):
    sessions: list[dict[str, Any]] = Field(default_factory=list)
    mqtt: Annotated[list[Broker], BeforeValidator(_listed)] = Field(default_factory=list)
