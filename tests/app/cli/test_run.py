import csv
import importlib.metadata
import json
import os
import pty
import signal

import numpy as np
import pytest
from matplotlib.image import imread

from app.cli.printing import interval
from tests.app.cli.commands import corridor, next_line, replies, start, write

KALMAN = {"model": {"type": "constant"}, "sensor": {"std": 1}, "filter": {"type": "kalman"}}


def test_the_nile_gives_the_published_values(shared):
    config = {
        "sensor": {"cov": 15099},
        "disturbance": {"cov": 1469.1},
        "prior": {"mean": 0, "cov": 1e6},
        "filter": {"type": "kalman"},
    }
    result = corridor("run", shared / "data/nile.csv", "--config", config)
    first, *_, last = replies(result)
    assert (first["estimate"][0], last["estimate"][0]) == pytest.approx((1103.34065938, 798.37029261))
    assert "'volume'" in result.stderr and "100 samples" in result.stderr


def test_longley_through_the_regressor_flags(shared):
    regressors = [f"--regressor=x{k}" for k in range(1, 7)]
    config = {"sensor": {"std": 300}, "filter": {"type": "kalman"}}
    result = corridor("run", shared / "data/Longley.dat", "--intercept", *regressors, "--config", config)
    assert replies(result)[-1]["estimate"][:2] == pytest.approx([-3482258.63459582, 15.0618722713733], rel=1e-5)


def test_lines_and_csv_are_the_services(server, tmp_path):
    samples = [{"y": y, "t": t} for t, y in [(10, 5), (11, None), (9, 6), (12, 1e200), (13, 7.5)]]
    path = write(tmp_path, "t,y\n" + "".join(f"{it['t']},{it['y']}\n" for it in samples))
    session = server.create(KALMAN)
    answer = server.http.post(f"/v1/sessions/{session}/samples?details=true", json=samples)
    result = corridor("run", path, "--config", KALMAN, "--details")
    assert f"[{','.join(result.stdout.splitlines())}]" == answer.text
    assert "line 4 was refused (out_of_order)" in result.stderr and "refused 2 samples" in result.stderr
    table = server.http.get(f"/v1/sessions/{session}/estimates?format=csv").text
    assert corridor("run", path, "--config", KALMAN, "--format", "csv").stdout == table
    corridor("run", path, "--config", KALMAN, "--strict", status=3)


def test_columns_become_channels_with_their_own_accuracy(tmp_path):
    path = write(tmp_path, "a,b,sd\n0,10,1\n5,,2\n")
    result = corridor("run", path, "--config", KALMAN, "--column", "a", "--column", "b", "--std-column", "sd")
    assert replies(result)[-1]["estimate"] == pytest.approx([1, 10])


def test_an_input_drives_the_model(tmp_path):
    config = KALMAN | {"model": {"type": "linear", "A": [[1]], "B": [[2]], "C": [[1]]}}
    path = write(tmp_path, "level,pump\n1,0\n,3\n")
    assert replies(corridor("run", path, "--config", config, "--input-column", "pump"))[-1]["estimate"] == [7]


def test_whole_samples_are_judged_one_by_one_as_the_service_does(tmp_path):
    config = KALMAN | {"model": {"type": "linear", "A": [[1]], "B": [[2]], "C": [[1]]}}
    lines = ['{"y": 1, "t": null}', '{"y": 1, "u": NaN}', '{"y": 1, "\\ud800": 2}', '{"y": null, "u": 3}']
    answers = replies(corridor("run", write(tmp_path, "\n".join(lines)), "--config", config))
    assert [it.get("estimate") for it in answers] == [[1], None, None, [7]]


@pytest.mark.parametrize("order", ["le", "be"])
def test_a_named_encoding_needs_no_byte_order_mark(tmp_path, order):
    (tmp_path / "data").write_bytes("t,y\n0,5\n".encode(f"utf-16-{order}"))
    assert replies(corridor("run", tmp_path / "data", "--encoding", "UTF16"))[0]["estimate"] == [5]


def test_a_yaml_configuration_and_an_output_file(tmp_path):
    config = write(tmp_path, "model: {type: constant}\nsensor: {std: 1e-3}\nfilter: {type: kalman}\n", "c.yaml")
    result = corridor("run", write(tmp_path, "5\n7\n"), "--config", config, "-o", tmp_path / "out.csv", "-q")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [float(row["value_estimate"]) for row in rows] == pytest.approx([5, 6])
    assert result.output == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--config", "{oops"], "--config cannot be read"),
        (["--config", "absent.json"], "No such file"),
        (["--config", "[]"], "one object"),
        (["--config", '{"senser": {}}'], "did you mean 'sensor'"),
        (["--config", '{"model": 3}'], "model"),
        (["--config", '{"model": {"channels": 2}}', "--column", "y"], "2 channels"),
        (["--config", '{"model": {"type": "regression", "regressors": 2}}'], "--regressor"),
        (["--input-column", "t"], "no input"),
        (["--timezone", "Mars"], "--timezone 'Mars'"),
        (["--encoding", "idna"], "--encoding idna"),
        (["--column", "z"], "no such column"),
        (["--plot", "picture.txt"], ".png"),
        (["--plot", "absent/picture.png"], "folder that exists"),
        (["-o", "data.csv"], "the file to read"),
    ],
)
def test_a_mistake_is_one_line_and_changes_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    path = write(tmp_path, "t,y\n0,1\n")
    result = corridor("run", path, *arguments, status=2)
    assert message in result.stderr and result.stderr.count("\n") == 1 and result.stdout == ""
    assert path.read_text() == "t,y\n0,1\n"


@pytest.mark.parametrize("command", ["run", "send", "watch", "tune", "demo"])
def test_help_has_an_example(command):
    assert f"Example: corridor {command}" in corridor(command, "--help").stdout


def test_the_plot_shows_band_estimate_and_outlier(tmp_path):
    values = np.random.default_rng(1).normal(20, 0.1, 300)
    values[150] = 1e6
    corridor("run", write(tmp_path, "\n".join(map(str, values))), "--plot", tmp_path / "plot.png")
    pixels = (imread(tmp_path / "plot.png")[:-80, :, :3] * 255).round()  # without the legend
    for colour, least in (("9ec5e8", 5000), ("14467a", 300), ("d1342f", 5)):
        assert (pixels == list(bytes.fromhex(colour))).all(axis=2).sum() > least


@pytest.mark.parametrize("text", ["5\n", "t,y\n1700000000,\n1700000001,\n"])
def test_a_plot_of_next_to_nothing(tmp_path, text):
    corridor("run", write(tmp_path, text), "--plot", tmp_path / "plot.svg")
    assert "<svg" in (tmp_path / "plot.svg").read_text()


def test_printed_bounds_are_rounded_outward():
    assert interval(10.25, 9.74999, 10.75001) == "10.25 [9.74, 10.76]"
    assert interval(None, None, 1.5) == "- [-, 1.5]"


def test_a_stream_is_answered_line_by_line_and_summed_up_at_ctrl_c():
    with start("run", "-", "--config", json.dumps(KALMAN)) as process:
        for sent, mean in ((b"5\n", 5), (b"boot\n7\n", 6)):
            process.stdin.write(sent)
            assert json.loads(next_line(process.stdout))["estimate"] == pytest.approx([mean])
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
        said = process.stderr.read().decode()
    assert "2 samples" in said and "'boot'" in said and "Traceback" not in said


def test_a_closed_pipe_ends_it_quietly(tmp_path):
    with start("run", write(tmp_path, "1\n2\n" * 5000)) as process:
        next_line(process.stdout)
        process.stdout.close()
        assert (process.wait(30), process.stderr.read()) == (0, b"")


def test_a_terminal_gets_a_bar_and_a_short_table(tmp_path, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()
    with start("run", write(tmp_path, "1\n2\n" * 2000), stdout=theirs, stderr=theirs), os.fdopen(ours, "rb") as screen:
        os.close(theirs)
        shown = ""
        while "last estimate" not in shown:
            shown += screen.readline().decode()
    assert "100%" in shown and "4,000 samples" in shown and 12 < shown.count("\n") < 20


def test_one_wrong_stamp_in_a_file_costs_two_more_rows(tmp_path):
    times = [2085978496 if k == 998 else 1797753600 + 60 * k for k in range(1010)]  # across two batches
    (tmp_path / "log.csv").write_text("time,temp\n" + "".join(f"{t},{k % 3}\n" for k, t in enumerate(times)))
    answers = replies(corridor("run", tmp_path / "log.csv", "--format", "jsonl"))
    assert [it.get("code") or it["status"] for it in answers[999:1002]] == ["out_of_order", "out_of_order", "reset"]
    assert answers[-1]["step"] == 1008


def test_version():
    assert corridor("--version").stdout == f"corridor {importlib.metadata.version('corridor')}\n"
