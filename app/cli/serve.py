"""`corridor serve` and `corridor backup`."""

import dataclasses
import gc
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from app.errors import StartError
from app.settings import Settings

_Command = Callable[..., None]


def with_flags(*prefixes: str) -> Callable[[_Command], _Command]:
    """Gives a command's `**flags` the settings whose names start so. Typer reads flags from a signature."""

    def add(command: _Command) -> _Command:
        own = [one for one in inspect.signature(command).parameters.values() if one.kind is not one.VAR_KEYWORD]
        chosen = [one for one in dataclasses.fields(Settings) if one.metadata and one.name.startswith(prefixes)]
        parameters = [*own, *map(_flag, chosen)]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {one.name: one.annotation for one in parameters}
        return command

    return add


def _flag(setting: dataclasses.Field[Any]) -> inspect.Parameter:
    flag, variable = f"--{setting.name.replace('_', '-')}", f"CORRIDOR_{setting.name.upper()}"
    option = typer.Option(setting.default, flag, envvar=variable, **setting.metadata)
    return inspect.Parameter(setting.name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=setting.type)


def settings_from(flags: dict[str, Any]) -> Settings:
    """Secrets have no flags, and come from the environment alone."""
    names = [setting.name for setting in dataclasses.fields(Settings) if not setting.metadata]
    secrets: dict[str, Any] = {name: os.environ.get(f"CORRIDOR_{name.upper()}", "").strip() for name in names}
    return Settings(**flags, **secrets)


@with_flags("")
def serve(**flags: Any) -> None:
    """Run the service.

    CORRIDOR_TOKEN (full access) and CORRIDOR_READ_TOKEN turn on access control.

    Example: corridor serve --port 8000 --data /var/lib/corridor
    """
    gc.disable()  # `server.serve` turns it on again: importing makes many objects and no garbage
    from app import server

    try:
        server.serve(settings_from(flags))
    except StartError as error:
        _fail(error)


def backup(
    target: Annotated[Path, typer.Argument(help="A new folder. To restore, serve with it as --data.")],
    data: Annotated[Path, typer.Option(envvar="CORRIDOR_DATA", help="The server's data folder.")] = Settings.data,
) -> None:
    """Copy a data folder as it stands at one moment, also while its server runs.

    Example: corridor backup backups/monday --data /var/lib/corridor
    """
    from app.stores.folder import back_up

    try:
        if os.environ.get("CORRIDOR_STORE"):
            raise StartError("CORRIDOR_STORE keeps the sessions on NATS; back them up with corridor export")
        back_up(data, target)
    except StartError as error:
        _fail(error)
    typer.echo(f"Copied {data} to {target}")


def _fail(error: StartError) -> NoReturn:
    typer.echo(f"corridor: {error}", err=True)
    raise typer.Exit(1)
