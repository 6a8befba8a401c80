"""`corridor serve` and `corridor backup`."""

import dataclasses
import inspect
import os
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from app.errors import StartError
from app.settings import Settings


def serve(**flags: Any) -> None:
    """Run the service.

    CORRIDOR_TOKEN (full access) and CORRIDOR_READ_TOKEN turn on access control.

    Example: corridor serve --port 8000 --data /var/lib/corridor
    """
    tokens = {name: os.environ.get(f"CORRIDOR_{name.upper()}", "").strip() for name in ("token", "read_token")}
    from app import server

    try:
        server.serve(Settings(**flags, **tokens))  # type: ignore[arg-type]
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
        back_up(data, target)
    except StartError as error:
        _fail(error)
    typer.echo(f"Copied {data} to {target}")


def _fail(error: StartError) -> NoReturn:
    typer.echo(f"corridor: {error}", err=True)
    raise typer.Exit(1)


def _flag(setting: dataclasses.Field[Any]) -> inspect.Parameter:
    flag, variable = f"--{setting.name.replace('_', '-')}", f"CORRIDOR_{setting.name.upper()}"
    option = typer.Option(setting.default, flag, envvar=variable, **setting.metadata)
    return inspect.Parameter(setting.name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=setting.type)


# Typer reads flags from a signature. Making it from Settings keeps each setting in one place.
_FLAGS = [_flag(setting) for setting in dataclasses.fields(Settings) if setting.metadata]
serve.__signature__ = inspect.Signature(_FLAGS)  # type: ignore[attr-defined]
serve.__annotations__ = {flag.name: flag.annotation for flag in _FLAGS}
