"""The `corridor` command. A subcommand imports what is heavy only when it runs."""

import typer

from app.cli import demo, run, send, serve, transfer, tune, watch

commands = typer.Typer(
    help="Real-time estimation with guaranteed bounds.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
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
    commands(prog_name="corridor")
