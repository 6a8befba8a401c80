"""The examples that fuse sensors run as they stand, draw their plots, and show what they claim."""

import re
import runpy
import sys

import matplotlib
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
