"""Each way in reads a file alike, and says what it assumed."""

import json

import pytest

from tests.app.cli.commands import corridor, next_line, replies, start, write
from tests.app.files.files import CASES, workbook
from tests.app.files.test_formats import ROWS, SAMPLES, fix

TWO = "temp,hum\n" + "".join(f"{20 + k % 3 / 10},{40 + k % 2}\n" for k in range(12))


@pytest.mark.parametrize("command", ["run", "tune"])
def test_the_summary_names_a_guessed_unit_and_its_flag(command):
    said = corridor(command, CASES / "micros_timestamp.csv").stderr
    assert "'timestamp' as seconds; if not, give --time-unit" in said
    assert "--time-unit" not in corridor(command, CASES / "micros_timestamp.csv", "--time-unit", "us").stderr


def test_a_wrapped_counter_loses_no_row():
    assert len(replies(corridor("run", CASES / "micros.csv", "--strict"))) == 30


def test_a_workbook_through_a_pipe():
    with start("run", "-", "--sheet", "log") as process:
        out, _ = process.communicate(workbook(other=[[1], [2]], log=ROWS))
    assert [json.loads(line)["t"] for line in out.splitlines()] == [sample["t"] for sample in SAMPLES]


def test_people_see_the_columns_names_and_programs_the_states(tmp_path):
    command = [
        "run",
        write(tmp_path, TWO),
        "--column",
        "temp",
        "--column",
        "hum",
        "--config",
        {"model": {"type": "velocity"}},
    ]
    result = corridor(*command, "--format", "table", "--plot", tmp_path / "plot.svg")
    for shown in (result.stdout, result.stderr, (tmp_path / "plot.svg").read_text()):
        assert "hum rate" in shown and "value2" not in shown
    assert corridor(*command, "--format", "csv").stdout.startswith("step,t,y1,y2,value1_estimate,value1_lower,")


def test_an_ascii_locale(tmp_path):
    path = write(tmp_path, "Höhe,x\n1.5,0\n2.5,0\n", "Tänk.csv")
    config = json.dumps({"model": {"names": ["Füllstand"]}}, ensure_ascii=False)
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with start("run", path, "--column", "Höhe", "--config", config, "--format", "csv", settings=locale) as process:
        out, said = (text.decode() for text in process.communicate())
    assert "Füllstand_estimate" in out and len(out.splitlines()) == 3 and "Tänk.csv: read column 'Höhe'" in said


def test_a_stream_that_cannot_be_read_says_so_and_goes_on_waiting(server):
    with start("send", "-", "--session", "teleplot", "--url", server.url, "--format", "jsonl") as process:
        process.stdin.write(b"calibrating\nplease wait\n")
        assert "nothing is read yet" in next_line(process.stderr)
        process.stdin.write(">temp:1627551892437:21.1\n>temp:1627551892537:21.2§°C\n".encode())
        assert [json.loads(next_line(process.stdout))["t"] for _ in range(2)] == [1627551892.437, 1627551892.537]


def test_a_receiver_is_answered_as_soon_as_its_moment_is_complete():
    with start("run", "-", "--column", "alt") as process:
        process.stdin.write("".join(line for k in range(3) for line in fix(f"12000{k}.00", "010126", 5 + k)).encode())
        assert [json.loads(next_line(process.stdout))["t"] % 60 for _ in range(3)] == [0, 1, 2]
