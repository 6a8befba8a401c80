"""Each file is also read by a few lines that know its layout."""

import csv
from datetime import datetime

import pytest

from tests.app.files.files import read_path, ts, utc, ys


def rows(path, skip, delimiter=","):
    lines = path.read_text(encoding="utf-8-sig").splitlines()[skip:]
    return (
        list(csv.reader(lines, delimiter=delimiter)) if delimiter else [line.split() for line in lines if line.strip()]
    )


def hobo_time(row, k):
    return datetime.strptime(row[1] + " -0400", "%m/%d/%y %I:%M:%S %p %z").timestamp()


@pytest.mark.parametrize(
    ("name", "column", "skip", "delimiter", "index", "time"),
    [
        ("nile.csv", None, 1, ",", 1, lambda row, k: int(row[0])),
        ("ibm-close.csv", None, 1, ",", 0, None),
        ("office-temperature.csv", None, 1, ",", 1, lambda row, k: utc(row[0])),
        ("uwb-range.csv", "range", 1, ",", 1, lambda row, k: float(row[0])),
        ("mote-with-event.txt", "Temperature", 1, "\t", 3, None),
        ("Longley.dat", None, 60, None, 0, None),
        ("Norris.dat", "x", 60, None, 1, None),
        ("NumAcc4.dat", None, 44, None, 0, None),
        ("loggers/home_assistant_history.csv", None, 1, ",", 1, lambda row, k: utc(row[2])),
        ("loggers/hobo_rh.csv", "Temp", 2, ",", 2, hobo_time),
        ("loggers/hobo_rh.csv", "RH", 2, ",", 3, hobo_time),
        ("loggers/campbell_toa5.dat", "Asp_temp_L", 4, ",", 4, lambda row, k: utc(row[0])),
        ("loggers/campbell_toa5.dat", "LoggerTemp", 4, ",", -1, lambda row, k: utc(row[0])),
        ("loggers/campbell_toa5.dat", "Pressure_U", 4, ",", 3, lambda row, k: utc(row[0])),
        ("loggers/rigol_ds1054z.csv", "CH4", 2, ",", 4, lambda row, k: float(f"{5 * int(row[0]) - 3000}e-10")),
        ("loggers/labview_short.lvm", "Excitation", 23, "\t", 1, lambda row, k: float(f"{390625 * k}e-10")),
    ],
)
def test_real_files(shared, name, column, skip, delimiter, index, time):
    path = shared / "data" / name
    expected = rows(path, skip, delimiter)
    samples, reader = read_path(path, columns=[column] if column else [])
    assert ys(samples) == [
        None if row[index] in ("", "NAN") else float(row[index].replace(",", ".")) for row in expected
    ]
    assert ts(samples) == [time and time(row, k) for k, row in enumerate(expected)]
    assert reader.tally.lost == 0


def test_labview_segments_join_up(shared, tmp_path):
    text = (shared / "data/loggers/labview_short.lvm").read_text()
    path = tmp_path / "two.lvm"
    path.write_text(text + "\t\n" + text[text.index("Channels") :].replace("Samples\t10\t10", "Samples\t11\t11"))
    samples, reader = read_path(path, columns=["Response"])
    assert ys(samples)[:10] == ys(samples)[10:]
    assert ts(samples) == pytest.approx([k * 3.90625e-5 for k in range(20)])
    assert reader.tally.lost == 0
