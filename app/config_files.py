"""Reads YAML, JSON or TOML. An error gives a place, never the text there, which may be a password."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

# YAML 1.2. PyYAML's own rules would read 1e-3 as text, `off` as false, and 010 as eight.
_YAML_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(?:0|[1-9][0-9]*)",
    "float": r"[-+]?(?:\.[0-9]+|(?:0|[1-9][0-9]*)(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


def is_known(path: Path) -> bool:
    return path.suffix.lower() in _PARSERS


def read(path: Path) -> Any:
    """Raises ValueError."""
    if (parse := _PARSERS.get(path.suffix.lower())) is None:
        raise ValueError("its name must end in .yaml, .yml, .json or .toml, which tells the format")
    try:
        data = path.read_bytes()
        return parse(data.decode(json.detect_encoding(data)))  # PowerShell writes UTF-16
    except OSError as error:
        raise ValueError(f"cannot be read ({error.strerror})") from None
    except UnicodeDecodeError:
        raise ValueError("is not text in UTF-8; save it in that encoding") from None
    except RecursionError:
        raise ValueError("is nested too deeply") from None


def _json(text: str) -> Any:
    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        _refuse_repeats(key for key, _ in pairs)
        return dict(pairs)

    return json.loads(text, object_pairs_hook=mapping)


def _yaml(text: str) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        def compose_mapping_node(self, anchor: Any) -> Any:
            node = super().compose_mapping_node(anchor)
            keys = (key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode))
            _refuse_repeats(keys, f" in the section at line {node.start_mark.line + 1}")
            return node

        def construct_object(self, node: Any, deep: bool = False) -> Any:
            try:
                return super().construct_object(node, deep)
            except (ValueError, LookupError, AttributeError):  # a tag that does not fit its value
                raise yaml.MarkedYAMLError(problem_mark=node.start_mark) from None

    rules = [(f"tag:yaml.org,2002:{tag}", re.compile(rf"(?:{rule})\Z")) for tag, rule in _YAML_SCALARS.items()]
    Loader.yaml_implicit_resolvers = {None: rules}
    try:
        return yaml.load(text, Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        cure = "check the indentation, and put quotes around a value that starts with a sign such as { * or !"
        raise ValueError(f"is not valid YAML{place}; {cure}") from None


def _refuse_repeats(keys: Iterable[str], place: str = "") -> None:
    seen = set()
    for key in keys:
        if key in seen:
            raise ValueError(f"the key {key!a} appears twice{place}; keep one")
        seen.add(key)


_PARSERS: dict[str, Callable[[str], Any]] = {".yaml": _yaml, ".yml": _yaml, ".json": _json, ".toml": tomllib.loads}
