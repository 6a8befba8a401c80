"""A whole configuration, and its errors in a user's words."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, ValidationError, field_validator
from pydantic_core import ErrorDetails

from filters.errors import ConfigError
from filters.model.schema import Setup, suggest
from filters.registry import FilterOptions

_MOST_ERRORS = 10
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
        return Config.model_validate(dict(config) if isinstance(config, Mapping) else config)
    except ValidationError as error:
        # Each branch of a union reports, and the last one knows the fullest shape.
        explained = dict(_explain(details) for details in error.errors(include_url=False, include_input=False))
        first, *more = list(explained.items())[:_MOST_ERRORS]
        raise ConfigError(*first, *more) from None
    except RecursionError:
        raise ConfigError("", "the configuration is nested too deeply") from None


def _explain(error: ErrorDetails) -> tuple[str, str]:
    path = [str(part) for part in error["loc"]]
    if path[:1] in (["model"], ["filter"]):
        del path[1:2]  # pydantic puts the type's name into the path
    context, kind = error.get("ctx", {}), error["type"]
    branch = next((i for i, part in enumerate(path) if part == "float" or "[" in part), None)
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
