"""The command, run in this process where that is enough, since starting one costs a second."""

import json
import select
import subprocess

from typer.testing import CliRunner

from app.cli import commands
from tests.servers import COMMAND, environment

NO_SETTINGS = dict.fromkeys(["CORRIDOR_TOKEN", "CORRIDOR_READ_TOKEN", "CORRIDOR_URL", "CORRIDOR_TRACEBACK"])


def corridor(*arguments, status=0, env=(), input=None):
    texts = [json.dumps(part) if isinstance(part, dict) else str(part) for part in arguments]
    result = CliRunner().invoke(commands, texts, input, env=NO_SETTINGS | dict(env), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    assert "internal error" not in result.stderr
    return result


def replies(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def start(*arguments, settings=(), **streams):
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=environment(settings), bufsize=0, **streams)


def next_line(stream):
    assert select.select([stream], [], [], 180)[0], "the command said nothing"
    return stream.readline().decode()


def write(folder, text, name="data.csv"):
    path = folder / name
    path.write_text(text)
    return path
