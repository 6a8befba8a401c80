"""A whole configuration, and its errors in a user's words."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import Field, ValidationError, field_validator
from pydantic_core import ErrorDetails

from filters.errors import ConfigError
from filters.model.schema import Setup, suggest
from filters.registry import FilterOptions

_MOST_ERRORS = 10
_BRANCH = re.compile(r"^(constrained-)?float$|^str$|\[")  # how pydantic names a branch of a union in a path
_SHAPES = {
    "float": "give a finite number, or a list of them",
    "list[list[float]]": "give finite numbers, as a list of equally long rows",
}


class Config(Setup):
    """A session's configuration. `{}` is valid: a level, under the fault-tolerant filter, with the noise learned."""

    filter: FilterOptions = Field(default_factory=dict, validate_default=True, discriminator="type")

    @field_validator("filter", mode="before")
    @classmethod
    def _bank_by_default(cls, value: Any) -> Any:
        return {"type": "fault-tolerant", **value} if isinstance(value, dict) else value


def parse_config(config: Mapping[str, Any] | Config) -> Config:
    if isinstance(config, Config):
        return config
    try:
        parsed = Config.model_validate(dict(config) if isinstance(config, Mapping) else config)
    except ValidationError as error:
        # Each branch of a union reports, and the last one knows the fullest shape.
        explained = dict(_explain(details) for details in error.errors(include_url=False, include_input=False))
        first, *more = list(explained.items())[:_MOST_ERRORS]
        raise ConfigError(*first, *more) from None
    except RecursionError:
        raise ConfigError("", "the configuration is nested too deeply") from None
    return parsed.model_copy(update={"filter": parsed.filter.for_setup(parsed)})


def _explain(error: ErrorDetails) -> tuple[str, str]:
    path = [str(part) for part in error["loc"]]
    if path[:1] in (["model"], ["filter"]):
        del path[1:2]  # pydantic puts the type's name into the path
    context, kind = error.get("ctx", {}), error["type"]
    first = 2 if path[:1] in (["sensors"], ["alarms"]) else 0  # these may have any name
    branch = next((i for i, part in enumerate(path) if i >= first and _BRANCH.search(part)), None)
    if path[-1:] == ["[key]"]:
        return ".".join(path[:-2]), "a name must be text of 1 to 64 characters"
    if path[:1] == ["unit"]:
        return "unit", "give text of up to 64 characters, or a list with one for each channel"
    if branch is not None and "period" in path[:branch]:
        return ".".join(path[:branch]), "must be a positive number or a multiple of pi, such as 360 or 2*pi"
    if branch is not None and path[branch - 1] == "measures":
        return ".".join(path[:branch]), "give an expression as text, or a list with one for each channel"
    if branch is not None:
        return ".".join(path[:branch]), _SHAPES.get(path[branch], _SHAPES["float"])
    if kind == "unknown_key":
        return ".".join([*path, context["key"]]), context["text"]
    if kind == "union_tag_invalid":
        known = context["expected_tags"].replace("'", "").split(", ")
        return ".".join([*path, "type"]), f"unknown type; {suggest(context['tag'], known)}"
    if kind == "union_tag_not_found":
        return ".".join([*path, "type"]), "is missing; with matrices it is 'linear' or 'continuous'"
    if kind in ("model_type", "model_attributes_type"):
        return ".".join(path), "must be a JSON object" if path else "a configuration must be a JSON object, such as {}"
    if kind == "missing":
        return ".".join(path), "is missing; this type needs it"
    return ".".join(path), error["msg"].removeprefix("Value error, ").replace("Input should", "must")
