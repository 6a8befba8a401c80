"""Filters a dropped file with the code of `corridor run`. Run as a module, it takes a `Job` on standard input."""

import gc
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

_MOST_VALUES = 400_000  # samples times states and channels; as JSON, about 50 MB
_NO_OBJECT = "give the configuration as a JSON object"
_PREVIEW_ROWS, _PREVIEW_LETTERS = 4, 40


def answer(job: Job) -> bytes | Refusal:
    """A file that cannot be read as it is said to be gets a `problem`, beside its columns if those are known."""
    result: dict[str, Any] = {}
    if not job.config.lstrip().startswith("{"):  # anything else would be taken for a file's name
        return Refusal(_NO_OBJECT, "bad_config", errors=[("", _NO_OBJECT)])
    try:
        given = load_config(job.config)
        with Reader(Upload(job.name, job.data), _options(job.flags), needs_of(given)) as reader:
            result = {"table": _preview(reader.survey), "measured": reader.channels, "time": reader.time_columns}
            if refusal := _refusal(sized_for(given, reader), Settings(**job.limits)):
                return refusal
            result |= _filtered(reader, given, job.smooth)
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
            "handle": shlex.quote(column.handle),
            "label": column.label,
            "cells": [row.cells[column.index][:_PREVIEW_LETTERS] for row in survey.rows[:_PREVIEW_ROWS]],
        }
        for column in survey.columns
    ]


def _refusal(config: Config, settings: Settings) -> Refusal | None:
    # numba loads only now, so that a question about the columns comes at once.
    from app.sessions import limits
    from filters import ConfigError
    from filters.config import parse_config

    try:
        limits.check(parse_config(config), settings)
    except ConfigError as error:
        return Refusal(str(error), "bad_config", errors=error.errors)
    return None


def _filtered(reader: Reader, given: Config, smooth: bool) -> dict[str, Any]:
    from app.cli.batch import Batch
    from app.cli.hindsight import Hindsight
    from app.cli.offline import build_engine, filter_file

    engine = build_engine(given, reader)
    names, channels = list(engine.names), engine.channels
    hindsight = Hindsight(engine) if smooth else None
    notes, estimates = list[str](), list[Estimate]()
    summary = Summary(reader, names, notes.append)

    def deliver(batch: Batch) -> None:
        for line, reply in zip(batch.lines, batch.replies, strict=True):
            summary.add(line, reply)
        for reply, y in zip(batch.accepted, batch.measured, strict=True):
            reply.y = y
            estimates.append(reply)

    most = _MOST_VALUES // (len(names) + channels)
    whole = filter_file(reader, engine, hindsight.add if hindsight else deliver, most=most)
    for batch in hindsight.batches() if hindsight else ():
        deliver(batch)
    summary.tell(quiet=False, with_last=False)
    if not estimates:
        raise CommandError("\n".join(["no sample was accepted", *notes]))
    return {
        "given": sized_for(given, reader),
        "config": engine.config.filled(),
        "names": names,
        "channels": channels,
        "labels": reader.labels if len(reader.channels) == channels else None,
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
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    outcome = answer(msgspec.msgpack.decode(sys.stdin.buffer.read(), type=Job))
    sys.stdout.buffer.write(outcome if isinstance(outcome, bytes) else msgspec.json.encode(outcome))
    gc.freeze()  # or the exit would search them all
    sys.exit(0 if isinstance(outcome, bytes) else Refusal.EXIT)
