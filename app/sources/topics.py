"""Topic filters, and the session that a topic belongs to."""

import hashlib
import re

from filters.model.schema import is_id

DISCOVERY = "homeassistant/{}/corridor/{}/config"  # of a platform, and an entity
PLACEHOLDER = re.compile(r"\{(\w*)\}")

_PLAIN_LEVEL = re.compile(r"[A-Za-z0-9_-]+")
_DIGEST_LENGTH = 16
_DIGESTED = re.compile(rf".*--[0-9a-f]{{{_DIGEST_LENGTH}}}")


def has_wildcard(pattern: str) -> bool:
    return "+" in pattern or "#" in pattern


def check_filter(pattern: str) -> str:
    levels = pattern.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and has_wildcard(level) for level in levels):
        raise ValueError("a wildcard must be a whole level, and # the last one, as in home/+/temperature or home/#")
    if levels[0] in ("$share", "$queue"):
        raise ValueError("a shared subscription loses the order of samples; replicas take turns on a plain topic")
    return pattern


def wildcard_levels(pattern: str, topic: str) -> list[str] | None:
    """The levels of the topic that the wildcards stand for, or None if it does not match."""
    wanted, levels = pattern.split("/"), topic.split("/")
    rest: list[str] = []
    if wanted[-1] == "#":
        wanted.pop()
        levels, rest = levels[: len(wanted)], levels[len(wanted) :]
    if len(wanted) != len(levels) or any(a not in ("+", b) for a, b in zip(wanted, levels, strict=True)):
        return None
    return [b for a, b in zip(wanted, levels, strict=True) if a == "+"] + rest


def overlap(first: str, second: str) -> bool:
    """Whether some topic matches both filters."""
    ones, others = first.split("/"), second.split("/")
    for a, b in zip(ones, others, strict=False):
        if "#" in (a, b):
            return True
        if a != b and "+" not in (a, b):
            return False
    return ones[len(others) :] + others[len(ones) :] in ([], ["#"])


def session_id(template: str, topic: str, matched: list[str]) -> str:
    """A valid id, and another one for each topic of a filter. One that cannot spell its topic ends in a digest."""
    if not PLACEHOLDER.search(template):
        return template
    levels = topic.split("/") if "{topic}" in template else matched
    spelled = PLACEHOLDER.sub(lambda _: ".".join(levels), template)
    if all(map(_PLAIN_LEVEL.fullmatch, levels)) and is_id(spelled) and not _DIGESTED.fullmatch(spelled):
        return spelled
    readable = re.sub(r"[^A-Za-z0-9_.-]+", "_", spelled)[: 62 - _DIGEST_LENGTH]
    return f"{readable}--{digest(template, topic)[:_DIGEST_LENGTH]}"


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()
