"""Each way in reads a file alike, and says what it assumed."""

import json
import math
import re

import numpy as np
import pytest

from filters import create_filter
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


@pytest.mark.parametrize(
    "wrong", ["2036-02-07 06:28:16", "1970-01-01 00:00:00", "2106-02-07 06:28:15", "2026-12-19 00:00:00"]
)
@pytest.mark.parametrize("place", [0, 1, 2, 3, 15, 28, 29])
def test_one_wrong_stamp_loses_at_most_three_samples(tmp_path, wrong, place):
    rows = [f"{wrong if k == place else f'2026-12-20 08:{k:02}:00'},{21 + k % 3 / 10}\n" for k in range(30)]
    answers = replies(corridor("run", write(tmp_path, "time,temp\n" + "".join(rows))))
    assert len(answers) == 30 and sum("error" in answer for answer in answers) <= 3


def test_a_wrong_stamp_stops_neither_a_fit_nor_a_replay(server):
    assert "on_clock_jump" not in json.loads(corridor("tune", CASES / "ntp2036.csv").stdout)
    said = corridor("send", CASES / "ntp2036.csv", "--session", "ntp", "--url", server.url, "--speed", 10_000).stderr
    assert "28 samples" in said


def test_send_labels_a_session_and_leaves_its_names_and_its_configuration(server, tmp_path):
    command = ["send", write(tmp_path, TWO), "--column", "temp", "--column", "hum", "--url", server.url]
    for _ in range(2):
        out = corridor(*command, "--session", "labelled", "--config", {}, "--format", "csv").stdout
        assert out.startswith("step,t,y1,y2,value1_estimate,")
    assert server.http.get("/v1/sessions/labelled").json()["config"]["labels"] == ["temp", "hum"]
    assert server.http.put("/v1/sessions/labelled", json={"model": {"channels": 2}}).status_code == 200
    watch = ["watch", "labelled", "--url", server.url, "--after", 0, "--count", 1, "--format", "table"]
    assert "hum [lower, upper]" in corridor(*watch).stdout


def test_an_outliers_cause_is_shown(tmp_path):
    config = {"sensor": {"std": 0.1, "range": [0, 50]}}
    result = corridor("run", write(tmp_path, "20\n20.1\n-9999\n20\n"), "--config", config, "--format", "table")
    assert "outlier (range)" in result.stdout and "1 outlier (1 range)" in result.stderr


FUSION = {
    "model": {"type": "velocity", "names": ["x", "v"]},
    "sensors": {"fix": {"measures": ["x", "v"], "std": 0.1}, "wheel": {"measures": "v", "std": 0.1}},
    "disturbance": {"std": 0.1},
    "filter": {"type": "kalman"},
}


def test_a_column_names_each_rows_sensor(server, tmp_path):
    path = write(tmp_path, "t,sensor,a,b,true\n0,fix,0.1,1.1,0\n1,wheel,0.9,,1\n2,,,,2\n3,fix,2.9,1,3\n")
    samples = [{"t": 0, "sensor": "fix", "y": [0.1, 1.1]}, {"t": 1, "sensor": "wheel", "y": 0.9}, {"t": 2, "y": None}]
    samples.append({"t": 3, "sensor": "fix", "y": [2.9, 1]})
    running = create_filter(FUSION)
    right = [running.update(**sample).estimate.tolist() for sample in samples]
    scored = corridor("run", path, "--config", FUSION, "--reference", "true", "--plot", tmp_path / "plot.png")
    whole = corridor("run", write(tmp_path, "\n".join(map(json.dumps, samples)), "whole.jsonl"), "--config", FUSION)
    flags = ["--column", "a", "--column", "b", "--url", server.url, "--session", "fusion", "--format", "jsonl"]
    for result in (scored, whole, corridor("send", path, "--config", FUSION, *flags)):
        assert [reply["estimate"] for reply in replies(result)] == right
    assert "held 100 %" in scored.stderr
    assert "--sensor-column" in corridor("run", write(tmp_path, "a,b\n1,2\n"), "--config", FUSION, status=2).stderr


def test_tune_fits_each_named_sensor(tmp_path):
    """Each range comes late, and would be off by 2 if it were taken at the newest time."""
    rng, samples = np.random.default_rng(0), []
    for t in range(1, 301):
        samples.append({"t": t, "sensor": "fix", "y": (np.array([4 * t, 4]) + rng.normal(0, [1, 0.1])).tolist()})
        samples.append({"t": t - 0.5, "sensor": "range", "y": rng.normal(4 * t - 2 + t % 7, 0.3), "given": [t % 7]})
    sensors = {"fix": {"measures": ["x", "v"]}, "range": {"measures": "x + g", "given": ["g"]}}
    config = FUSION | {"sensors": sensors, "disturbance": {"std": 0.01}, "max_delay": 1, "prior": {"mean": 4, "std": 9}}
    path = write(tmp_path, "\n".join(map(json.dumps, samples)), "log.jsonl")
    fitted = json.loads(corridor("tune", path, "--config", config).stdout)["sensors"]
    assert [*fitted["fix"]["std"], fitted["range"]["std"]] == pytest.approx([1, 0.1, 0.3], rel=0.15)
    assert "one sensor at a time" in corridor("tune", path, "--config", config, "--reference", "t", status=2).stderr


def test_inputs_and_given_numbers_are_found_by_their_names(shared):
    folder = shared / "data" / "fusion"
    flags = ["--config", folder / "labyrinth.json", "--reference", "true_x", "--reference", "true_y"]
    errors = re.findall(r"RMS error (\S+)", corridor("run", folder / "labyrinth.csv", *flags).stderr)
    assert len(errors) == 2 and math.hypot(*map(float, errors)) < 0.1


def test_the_csv_has_a_column_for_each_channel_of_each_sensor(tmp_path):
    sensors = {"a": {"measures": "p", "std": 1}, "b": {"measures": ["p", "v"], "std": 1}}
    config = {"model": {"type": "velocity", "names": ["p", "v"]}, "sensors": sensors, "disturbance": {"std": 1}}
    path = write(tmp_path, '{"y": 1, "sensor": "a"}\n{"y": [2, 3], "sensor": "b"}\n')
    out = corridor("run", path, "--config", config | {"filter": {"type": "kalman"}}, "--format", "csv").stdout
    assert [line.split(",")[2:5] for line in out.splitlines()] == [
        ["y1", "y2", "y3"],
        ["1.0", "", ""],
        ["", "2.0", "3.0"],
    ]
