"""Every released name stays. `released/` has the lines that each release added to the output of this module."""

import inspect
import sys
from pathlib import Path

import httpx
import pytest
import typer.main

import corridor
import corridor_client
import filters
from app.cli import commands


def signature(name, function):
    for place, it in enumerate(inspect.signature(function).parameters.values()):
        where = f" at {place}" if it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD) else ""
        yield f"{name}({it.name}{'' if it.default is it.empty else f'={it.default!r}'}){where}"


def python_names(package):
    for export in package.__all__:
        name, thing = f"{package.__name__}.{export}", getattr(package, export)
        yield name
        if inspect.isfunction(thing):
            yield from signature(name, thing)
        own = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith(package.__name__)]
        for base in own if inspect.isclass(thing) else ():
            if base is not thing and not base.__name__.startswith("_"):
                yield f"{name} is {base.__name__}"
            for key in [*vars(base), *inspect.get_annotations(base)]:
                if not key.startswith("_") or (key == "__init__" and export.endswith("Client")):
                    yield f"{name}.{key}"
                    if inspect.isfunction(member := getattr(thing, key, None)):
                        yield from signature(f"{name}.{key}", member)


def flags():
    for name, command in typer.main.get_command(commands).commands.items():
        yield from (f"corridor {name} {flag} = {it.default}" for it in command.params for flag in it.opts)


def wire_names(url):
    description = httpx.get(f"{url}/openapi.json", trust_env=False).json()
    for path, methods in description["paths"].items():
        for method, route in methods.items():
            yield from (f"{method.upper()} {path} gives {status}" for status in route["responses"])
            yield from (f"{method.upper()} {path} takes {it['name']}" for it in route.get("parameters", ()))
    for name, schema in description["components"]["schemas"].items():
        for key, field in schema.get("properties", {}).items():
            yield f"{name}.{key}"
            yield from (f"{name}.{key} = {word}" for word in field.get("enum", ()))


def public_names(url):
    gathered = (f"corridor.{name}" for name in corridor.__all__)
    return {*gathered, *python_names(filters), *python_names(corridor_client), *flags(), *wire_names(url)}


@pytest.mark.parametrize("release", sorted((Path(__file__).parent / "released").iterdir()), ids=lambda it: it.stem)
def test_every_public_name_of_a_release_stays(server, release):
    assert sorted(set(release.read_text().splitlines()) - public_names(server.url)) == []


if __name__ == "__main__":  # give it the URL of a running server
    print(*sorted(public_names(sys.argv[1])), sep="\n")
