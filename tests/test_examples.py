"""The notebook and the examples that fuse sensors run as they stand, draw their plots, and show what they claim."""

import json
import re
import runpy
import sys

import matplotlib.pyplot
import pytest

from tests.servers import ROOT


@pytest.mark.parametrize(("name", "gain"), [("satellite_fixes", 4), ("beacons", 2.5), ("thermistor", 1.4)])
def test_the_second_way_is_better_and_its_bounds_hold(name, gain, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "plot.png")])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["plt"].close("all")
    printed = capsys.readouterr().out
    first, second = map(float, re.findall(r"RMS error (\S+)", printed))
    assert first > gain * second and float(re.findall(r"(\S+)% held", printed)[-1]) > 95
    assert (tmp_path / "plot.png").stat().st_size > 10_000


def test_the_notebook_goes_from_a_csv_to_a_plot_in_five_lines(monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(ROOT / "examples")
    cells = json.loads((ROOT / "examples/recording.ipynb").read_text())["cells"]
    first, second = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    exec(first, names := {})
    assert len([line for line in first.splitlines() if line]) == 5 and names["figure"].axes[0].lines
    level = eval(second, names)["value_estimate"]
    assert level[1896] > 1000 and level[1901] < 900
    matplotlib.pyplot.close("all")
