"""The flags that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any, Literal

import typer

from app.cli.terminal import as_typed
from app.files.options import ReadOptions


class Format(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"
    TABLE = "table"


DEFAULT_URL = "http://127.0.0.1:8000"

File = Annotated[str, typer.Argument(metavar="FILE", help="A table, workbook, JSON, GPX or log; - for standard input.")]
Url = Annotated[str, typer.Option(envvar="CORRIDOR_URL", help="The server. Its token is read from CORRIDOR_TOKEN.")]
Details = Annotated[bool, typer.Option("--details", help="Add the filter's details to each JSON line.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Say only what was skipped, refused or wrong.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 3 if a row was unreadable or refused.")]


def reference_option(text: str) -> Any:
    return typer.Option("--reference", metavar="NAME", help=f"A column of true values; repeat it for channels. {text}")


def config_option(text: str) -> Any:
    return typer.Option("--config", metavar="FILE_OR_JSON", help=text)


def session_id(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", text) or not text.strip("."):
        raise typer.BadParameter("use 1 to 64 of the characters A-Z a-z 0-9 _ . - and not only dots")
    return text


Session = Annotated[str, typer.Option(metavar="ID", callback=session_id, help="The session; created if it is missing.")]


def _separator(text: str | None) -> str | None:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(text or "", text)
    if mark is not None and (len(mark) != 1 or mark in '"\r\n'):
        raise typer.BadParameter("give one character, or tab or space")
    return mark


def _decimal(text: str | None) -> str | None:
    mark = {"point": ".", "comma": ","}.get(text or "", text)
    if mark not in (None, ".", ","):
        raise typer.BadParameter("give '.' or ','")
    return mark


def _flag(panel: str, name: str, kind: Any, text: str, metavar: str | None = None, **more: Any) -> Any:
    return Annotated[kind, typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, **more)]


_Many, _Text = list[str] | None, str | None
_Unit, _Order = Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"], Literal["dmy", "mdy", "ymd"]
_column, _spelling = functools.partial(_flag, "Which data"), functools.partial(_flag, "How the file is written")
_READ_FLAGS = {
    "columns": _column("--column", _Many, "The measurement, by name or by number from 1. Repeat for channels.", "NAME"),
    "time": _column("--time", _Many, "The time, or none. Repeat for a date and a clock. Default: found.", "NAME"),
    "where": _column("--where", _Many, "Take only these rows, such as one sensor of many.", "NAME=VALUE"),
    "missing": _column("--missing", _Many, "A code or word for no measurement, such as -200. Repeatable.", "TEXT"),
    "regressors": _column("--regressor", _Many, "A regressor, for x. Repeatable.", "NAME"),
    "intercept": _column("--intercept", bool, "Put a constant 1 before the regressors."),
    "inputs": _column("--input-column", _Many, "A known input, for u. Repeatable.", "NAME"),
    "std": _column("--std-column", _Many, "Each sample's own std. Once, or for each channel.", "NAME"),
    "bound": _column("--bound-column", _Many, "Each sample's own bound. Once, or for each channel.", "NAME"),
    "sensor": _column("--sensor-column", _Text, "Says which of the sensors a row is from. Default: sensor.", "NAME"),
    "time_unit": _spelling("--time-unit", _Unit | None, "Of times that are numbers; excel for spreadsheet dates."),
    "time_format": _spelling("--time-format", _Text, "For an unusual spelling, as strptime takes it.", "PATTERN"),
    "date_order": _spelling("--date-order", _Order | None, "For dates such as 01/02/2024."),
    "timezone": _spelling("--timezone", _Text, "Of times without one: Europe/Berlin, +02:00. Default: UTC.", "ZONE"),
    "separator": _spelling("--separator", _Text, "Between fields; also tab or space.", "MARK", callback=_separator),
    "decimal": _spelling("--decimal", _Text, "The decimal mark, '.' or ','.", "MARK", callback=_decimal),
    "encoding": _spelling("--encoding", _Text, "If not UTF-8, UTF-16 or Windows-1252.", "NAME"),
    "skip_lines": _spelling("--skip-lines", int, "Lines to ignore at the start.", "N", min=0),
    "sheet": _spelling("--sheet", _Text, "Of a workbook, by name or by number. Default: the first with data.", "NAME"),
}


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags of `ReadOptions`, and hands them to it as its argument `reading`."""

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        chosen = {name: as_typed(value) for name in _READ_FLAGS if (value := given.pop(name)) is not None}
        command(**given, reading=ReadOptions(**chosen))

    parameters = [own for own in inspect.signature(command).parameters.values() if own.name != "reading"]
    for name, flag in _READ_FLAGS.items():
        default = None if (default := getattr(ReadOptions, name)) == () else default
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=flag))
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
