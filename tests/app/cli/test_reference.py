import json
import re

import pytest

from tests.app.cli.commands import corridor, replies, write

EXACT = {"sensor": {"bound": 0.5}, "disturbance": {"bound": 100}, "filter": {"type": "guaranteed"}}


def test_a_run_is_scored_and_its_misses_drawn(tmp_path):
    path = write(tmp_path, "t,v,true\n0,1,1.25\n1,2,\n0.5,7,7\n2,3,4\n3,4,4\n4,5,5.25\n")
    result = corridor("run", path, "--reference", "true", "--config", EXACT, "--plot", tmp_path / "plot.svg")
    assert "over 4 steps: RMS error 0.53 (mean -0.375, largest 1)" in result.stderr
    assert "guaranteed bounds at 100 % of the steps: held 75 %, missed 1, mean width 1\n" in result.stderr
    assert "the first miss is in line 5" in result.stderr and "misses" in (tmp_path / "plot.svg").read_text()
    assert result.stdout == corridor("run", path, "--column", "v", "--config", EXACT).stdout


def test_a_regression_is_scored_by_its_output_or_its_coefficients(tmp_path):
    rows = "".join(f"{k},{1 + 2 * k + (-1) ** k / 10},{1 + 2 * k},1,2\n" for k in range(20))
    command = ["run", write(tmp_path, "x,v,true,a,b\n" + rows), "--column", "v", "--regressor", "x", "--intercept"]
    command += ["--config", {"sensor": {"bound": 0.2}, "filter": {"type": "guaranteed"}}]
    assert corridor(*command, "--reference", "true").stderr.count("held 100 %") == 1
    assert corridor(*command, "--reference", "a", "--reference", "b").stderr.count("held 100 %") == 2
    assert "one for each state (2)" in corridor(*command, *["--reference", "a"] * 3, status=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--margin", 1, "--column", "v"], "goes with --reference"),
        (["--reference", "true", "--margin", "nan"], "from 0 to 100"),
        (["--reference", "ture"], "did you mean 'true'"),
        (["--reference", "true", "--reference", "true"], "once for each"),
        (["--reference", "true"], "record 30 or more"),
        (["--reference", "true", "--config", {"filter": 5}], "filter"),
    ],
)
def test_a_calibration_that_cannot_be_made(tmp_path, flags, message):
    assert message in corridor("tune", write(tmp_path, "v,true\n1,1.5\n2,2.5\n"), *flags, status=2).stderr


def test_a_reference_that_stands_still_is_pointed_out(tmp_path):
    path = write(tmp_path, "v,true\n" + "".join(f"{10 + k * 7 % 5 / 100},10\n" for k in range(60)))
    assert "give disturbance.bound" in corridor("tune", path, "--reference", "true", "--quiet").stderr


def test_a_radio_range_tuned_on_one_half_holds_on_the_other(tmp_path, shared):
    header, *rows = (shared / "data" / "uwb-range.csv").read_text().splitlines(keepends=True)
    first, second = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    config = json.loads(corridor("tune", write(tmp_path, header + "".join(first)), "--reference", "truth").stdout)
    result = corridor("run", write(tmp_path, header + "".join(second)), "--reference", "truth", "--config", config)
    steps = zip(replies(result), (float(row.split(",")[2]) for row in second), strict=True)
    held = [
        it["lower"][0] <= x <= it["upper"][0]
        for it, x in steps
        if it["bounds"] == "guaranteed" and it["lower"][0] is not None
    ]
    assert len(held) >= 0.9 * len(second) and held.count(False) <= 0.005 * len(held)
    assert re.search(rf"guaranteed bounds .* missed {held.count(False)},", result.stderr)
