"""The `corridor` command. A subcommand imports what is heavy only when it runs."""

import gc
from typing import Annotated

import typer

from app.cli import demo, run, send, serve, transfer, tune, watch

commands = typer.Typer(
    help="Real-time estimation with guaranteed bounds.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"corridor {version('corridor')}")
        raise typer.Exit


@commands.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the release.", callback=_show_version)] = False,
) -> None:
    pass


commands.command()(serve.serve)
commands.command()(run.run)
commands.command()(send.send)
commands.command()(watch.watch)
commands.command()(tune.tune)
commands.command()(demo.demo)
commands.command()(serve.backup)
commands.command()(transfer.export)
commands.command("import")(transfer.import_)


def main() -> None:
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    try:
        commands(prog_name="corridor")
    finally:
        gc.freeze()  # or the exit would search them all
