"""Filters a dropped file with the code of `corridor run`. Run as a module, it takes a `Job` on standard input."""

import contextlib
import io
import shlex
import sys
from typing import Any

import msgspec
import typer

from app.cli import flags
from app.cli.configs import Config, load_config, needs_of, sized_for
from app.cli.summary import Summary
from app.cli.terminal import CommandError
from app.dashboard.job import Job, Refusal
from app.files.columns import Survey
from app.files.errors import ReadError
from app.files.options import ReadOptions
from app.files.reader import Reader
from app.files.source import Upload
from app.settings import Settings
from app.wire.messages import Estimate
from filters import ConfigError

_MOST_VALUES = 400_000  # samples times states and channels; as JSON, about 50 MB
_PREVIEW_ROWS, _PREVIEW_LETTERS = 4, 40
_LONGEST_LABEL = 128


class _Full(Exception):
    """As many samples are filtered as a page can show."""


def answer(job: Job) -> bytes | Refusal:
    """A file that cannot be read as it is said to be gets a `problem`, beside its columns if those are known."""
    result: dict[str, Any] = {}
    try:
        if not job.config.lstrip().startswith("{"):  # anything else would be taken for a file's name
            raise ConfigError("", "give the configuration as a JSON object")
        given = load_config(job.config)
        with Reader(Upload(job.name, job.data), _options(job.flags), needs_of(given)) as reader:
            result = {"table": _preview(reader.survey), "measured": reader.channels, "time": reader.time_columns}
            result |= _filtered(reader, given, Settings(**job.limits), job.smooth)
    except ConfigError as error:
        return Refusal(str(error), "bad_config", errors=error.errors)
    except (ReadError, CommandError) as error:
        if isinstance(error, ReadError):
            result["choices"] = [{"value": flag[-1], "flag": shlex.join(flag)} for flag in error.choices]
            result |= {"table": _preview(error.survey)} if error.survey else {}
        result["problem"] = str(error)
    return _csv(result) if job.format == "csv" else msgspec.json.encode(result)


def _options(text: str) -> ReadOptions:
    """By the command's own parser, which here knows only the flags for reading."""
    parser, found = typer.Typer(add_completion=False), []

    @parser.command(add_help_option=False)
    @flags.reads_a_file
    def take(*, reading: ReadOptions) -> None:
        found.append(reading)

    try:
        parser(shlex.split(text), standalone_mode=False)
    except ValueError as error:
        raise CommandError(f"the flags cannot be read: {error}") from None
    except typer.TyperException as error:
        raise CommandError(error.format_message()) from None
    return found[0]


def _preview(survey: Survey) -> list[dict[str, Any]]:
    return [
        {
            "number": column.handle,
            "label": column.label,
            "cells": [row.cells[column.index][:_PREVIEW_LETTERS] for row in survey.rows[:_PREVIEW_ROWS]],
        }
        for column in survey.columns
    ]


def _filtered(reader: Reader, given: Config, settings: Settings, smooth: bool) -> dict[str, Any]:
    # numba loads only now, so that a question about the columns comes at once.
    from app.cli.hindsight import Hindsight
    from app.cli.offline import Batch, build_engine, filter_file
    from app.sessions import limits
    from filters.config import parse_config

    limits.check(parse_config(sized_for(given, reader)), settings)
    engine = build_engine(given, reader)
    names, channels = list(engine.names), engine.channels
    hindsight = Hindsight(engine, reader) if smooth else None
    labels = [name[:_LONGEST_LABEL] for name in reader.channels]
    summary, estimates = Summary(reader, names), list[Estimate]()
    most, whole = _MOST_VALUES // (len(names) + channels), True

    def take(batch: Batch) -> None:
        if engine.step - len(batch.times) >= most:
            raise _Full
        (hindsight.add if hindsight else deliver)(batch)

    def deliver(batch: Batch) -> None:
        for line, reply in zip(batch.lines, batch.replies, strict=True):
            summary.add(line, reply)
        for reply, y in zip((it for it in batch.replies if isinstance(it, Estimate)), batch.measured, strict=True):
            reply.y = y
            estimates.append(reply)

    with contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            filter_file(reader, engine, False, take)
        except _Full:
            whole = False
        for batch in hindsight.batches() if hindsight else ():
            deliver(batch)
        summary.tell(quiet=False)
    notes = [line for line in said.getvalue().splitlines() if not line.startswith("last estimate")]
    if not estimates:
        raise CommandError("\n".join(["no sample was accepted", *notes]))
    return {
        "given": sized_for(given, reader),
        "config": engine.config.filled(),
        "names": names,
        "channels": channels,
        "labels": labels if reader.has_names and len(labels) == channels else None,
        "notes": notes,
        "whole": whole,
        "estimates": estimates,
    }


def _csv(result: dict[str, Any]) -> bytes | Refusal:
    from app.wire import table

    if "problem" in result:
        return Refusal(result["problem"], "bad_file")
    if not result["whole"]:
        return Refusal("the file is too long for this page; corridor run writes all its estimates", "too_large", 413)
    shape = result["channels"], *table.extras(result["config"])
    return (table.header(result["names"], *shape) + table.lines(result["estimates"], *shape)).encode()


if __name__ == "__main__":
    outcome = answer(msgspec.msgpack.decode(sys.stdin.buffer.read(), type=Job))
    sys.stdout.buffer.write(outcome if isinstance(outcome, bytes) else msgspec.json.encode(outcome))
    sys.exit(0 if isinstance(outcome, bytes) else Refusal.EXIT)
