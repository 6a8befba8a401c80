import gzip
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.files.errors import ReadError
from app.files.options import Needs
from app.files.reader import Reader
from app.files.tally import Reason
from tests.app.files.files import read, ts, ys

CLEAN = "time,temp\n0,21.5\n1,21.75\n2.5,-3\n4,1022.25\n"
SAMPLES = [{"t": 0, "y": 21.5}, {"t": 1, "y": 21.75}, {"t": 2.5, "y": -3}, {"t": 4, "y": 1022.25}]
HEAD, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.replace("temp", "temp (°C)").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "power cut": CLEAN + "\0" * 500,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "     ").replace("\n", "\n  "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "markdown": "| time | temp |\n|---|---|\n" + "".join(f"| {row.replace(',', ' | ')} |\n" for row in BODY.split()),
    "semicolons and commas": EUROPEAN,
    "tabs and commas": EUROPEAN.replace(";", "\t"),
    "spaces and commas": EUROPEAN.replace(";", " "),
    "quoted commas": "".join('"' + row.replace(";", '","') + '"\n' for row in EUROPEAN.split()),
    "thousands": EUROPEAN.replace("1022", "1.022"),
    "sep line": "sep=;\n" + EUROPEAN,
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,\n,,\n",
    "trailing separators on data only": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "title": "Oven 3, second run\n\n" + CLEAN,
    "padded title": "Oven 3,\n,\n" + CLEAN,
    "settings": "Serial,12345\nRate,10\nGain,2\nOffset,0\nRange,5\nExported,2024-01-31\n" + CLEAN,
    "settings as pairs": "Serial: 12345\nRate: 10 Hz\nGain: 2\nOffset: 0\nRange: 5\n" + CLEAN,
    "small table above": "serial,rate\n12345,10\n\n" + CLEAN,
    "comments": "# logger 7\n" + CLEAN.replace("\n1,", "\n# door opened, 3\n// again\n1,"),
    "remark after a row": CLEAN.replace("21.75", "21.75 # door"),
    "comment below the header": f"{HEAD}\n# started\n{BODY}",
    "header in a comment": "# saved by numpy\n# " + CLEAN.replace(",", " "),
    "units": f"{HEAD}\ns,°C\n{BODY}",
    "units in brackets": f"{HEAD}\n[s],[furlongs]\n{BODY}",
    "unknown units": f"{HEAD}\nseconds,furlongs\n{BODY}",
    "no units": f"{HEAD}\n-,-\n{BODY}",
    "group row": "Clock,Oven\n" + CLEAN,
    "ruled": f"{HEAD}\n----------\n{BODY}==========\n",
    "units in cells": HEAD + "\n" + BODY.replace("\n", " °C\n"),
    "summary": CLEAN + "\nMean,265.6\nMax,1022.25\n",
    "summary table": CLEAN + "\nmin,max\n-3,1022.25\n",
    "total without a label": CLEAN + ",1062.5\n",
    "footer": CLEAN + "End of log, 4 records\n",
    "restarted logger": CLEAN.replace("\n2.5", f"\n{HEAD}\n2.5"),
    "torn rows": CLEAN.replace("\n2.5", "\n2.\n2.2,21.52.4,21.6\n2.5"),
    "row numbers": ",time,temp\n" + "".join(f"{k},{row}\n" for k, row in enumerate(BODY.split())),
    "R's table": '"time" "temp"\n'
    + "".join(f'"{k}" {row.replace(",", " ")}\n' for k, row in enumerate(BODY.split(), 1)),
    "notes": "note,time,temp\n" + BODY.replace("\n", "\n,").replace(",1,", '"door, ""wide""\nopen",1,').join([",", ""]),
    "notes left out": "time,temp,note\n" + BODY.replace("-3", "-3,cold, very"),
    "fenced": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("name", SAME)
@pytest.mark.parametrize("options", [{}, {"columns": ["temp"], "time": ["time"]}], ids=["found", "named"])
def test_reads_as_the_clean_file(tmp_path, name, options):
    assert read(tmp_path, SAME[name], **options)[0] == SAMPLES


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1\n2.5\n", [1, 2.5]),
        ("7", [7]),
        ("temp\n21,5\n22\n21,75\n", [21.5, 22, 21.75]),
        ("temp\n21,5\n21,75\n", [21.5, 21.75]),
        ("21.5 °C\n22 °C\n", [21.5, 22]),
        ("mass\n1 234,5\n1 235,5\n", [1234.5, 1235.5]),
        ('temp\nNaN\n1\n""\n#N/A\n2\n""\n', [None, 1, None, None, 2, None]),
        ("nan\n1\n2\n", [None, 1, 2]),
        ("temp\n1\n\n2\nMean\n1.5\n", [1, 2]),
        ("1\n2.2.5\n3\n", [1, 3]),
        ("sep=,\nclose\nabout 460\n457\n452\n", [457, 452]),
        ("ST,GS,+  12.345 kg\nST,GS,+  12.346 kg\nUS,GS,-   0.002 kg\n", [12.345, 12.346, -0.002]),
        ("N  +  12.5 g\nN  +  12.6 g\nN  -   0.5 g\n", [12.5, 12.6, -0.5]),
        ("(21.5,)\n(21.6,)\n", [21.5, 21.6]),
        ("x-axis,1\nsecond,Volt\n-1E-3,+1.2E-01\n0,+1.3E-01\n", [0.12, 0.13]),
        ("seconds\n5\n3\n4\n", [5, 3, 4]),
        ("error\n0.5\n0.25\n", [0.5, 0.25]),
        ("#,temp\n1,20\n2,\n3,22\n", [20, None, 22]),
        ("t,y\n0,\n1,n/a\n2,5\n", [None, None, 5]),
        ("t,y\n0,about 4\n1,4\n2,5\n", [None, 4, 5]),
        ("t,y\n" + "0,NaN\n" * 1200 + "1,5\n", [None] * 1200 + [5]),
        ("sensor,temp\noven,1\noven,unavailable\noven,3\nTotal,4\n", [1, None, 3]),
        ("Temperature is 21.5 C\nTemperature is 21.6 C\n", [21.5, 21.6]),
        ("12:00:00.100 -> temp\n12:00:00.200 -> 21.5\n12:00:00.300 -> 21.6\n", [21.5, 21.6]),
    ],
)
def test_values(tmp_path, text, values):
    assert ys(read(tmp_path, text)[0]) == values


def test_channels_are_missing_one_by_one(tmp_path):
    samples, _ = read(tmp_path, "a,b\n1,2\n,2.5\n,\n3,4\n,\n", columns=["a", "b"])
    assert ys(samples) == [[1, 2], [None, 2.5], None, [3, 4]]


def test_every_skipped_line_is_reported(tmp_path):
    text = "Title\nt,y\n0,1\n\n# note\n1,oops\nbad 2,3\n3\nt,y\nreboot\n4,5\n5,6\n6,7\nTotal,9\n"
    samples, reader = read(tmp_path, text)
    assert ys(samples) == [1, None, 5, 6, 7]
    names = "PREAMBLE BLANK COMMENT VALUE TIME TORN HEADER TEXT SUMMARY"
    assert reader.tally.counts == {Reason[name]: 1 for name in names.split()}
    assert "took 1 unreadable value as missing (line 6: 'oops')" in reader.tally.report()


def test_a_code_for_missing_is_pointed_out_but_not_assumed(tmp_path):
    text = "t;y\n0;2,5\n1;-200\n2;-200,0\n"
    samples, reader = read(tmp_path, text)
    assert ys(samples) == [2.5, -200, -200]
    assert "--missing=-200" in reader.tally.report()[0]
    assert ys(read(tmp_path, text, missing=["-200"])[0]) == [2.5, None, None]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("t,y\n", {}, "no rows of numbers"),
        (b"PK\x03\x04rest", {}, "spreadsheet.*CSV"),
        (b"\xfd7zXZ\0\n1,2\n3,4\n", {}, "compressed"),
        (bytes(range(256)) * 20, {}, "binary"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "cannot read"),
        (CLEAN, {"encoding": "klingon"}, "--encoding"),
        ("t,a,b\n0,1,2\n", {}, r"'a', 'b'.*--column"),
        ("a,b\n1,2\n2,5\n3,4\n", {}, "--column"),
        ("temp,21.5\nhum,40\ntemp,21.6\nhum,41\n", {}, "--where '1=temp'"),
        ("time,y\nday 0031 at 12,1\nday 0031 at 13,2\n", {}, "--time-format"),
        ("x,y,z\n1,2,3\n", {}, "--column"),
        ("21,5\n21,7\n", {}, "--decimal ','"),
        (CLEAN, {"columns": ["tmp"]}, "did you mean 'temp'"),
        ("t,v (a),v (b)\n0,1,2\n", {"columns": ["v"]}, r"--column 2 for 'v \(a\)'"),
        ("t,state\n0,on\n1,off\n", {"columns": ["state"]}, "holds no numbers: line 2 has 'on'"),
        ('t,y\n0,"1,120"\n1,963\n', {}, "'1,120'.*--decimal"),
        ("t;y\n0;1.120\n1;963\n", {}, "'1.120'.*--decimal"),
        ("t,y\n0,21,5\n1,21,7\n", {}, "names 2 columns.*3 fields"),
    ],
)
def test_says_what_settles_it(tmp_path, content, options, message):
    with pytest.raises(ReadError, match=message):
        read(tmp_path, content, **options)


def test_flags_settle_it(tmp_path):
    assert ys(read(tmp_path, "rh temp,\n40,21,\n41,22,\n", columns=["temp"])[0]) == [21, 22]
    assert ys(read(tmp_path, "y\nFAULT\n1\nfault\n2\n", missing=["FAULT"])[0]) == [None, 1, None, 2]
    assert ys(read(tmp_path, "21,5\n21,7\n", decimal=",")[0]) == [21.5, 21.7]
    assert ys(read(tmp_path, "t;y\n0;1.120\n1;963\n", decimal=",")[0]) == [1120, 963]
    assert read(tmp_path, "5~1\n6~2\n", separator="~", time=["1"])[0] == [{"t": 5, "y": 1}, {"t": 6, "y": 2}]
    assert ys(read(tmp_path, "9\n9\n1\n", skip_lines=2)[0]) == [1]
    assert ys(read(tmp_path, "а,б\n1,2\n".encode("cp1251"), encoding="cp1251", columns=["б"])[0]) == [2]
    assert ys(read(tmp_path, ",In,,Out,\nt,T,RH,T,RH\n0,1,2,3,4\n", columns=["Out RH"])[0]) == [4]


def test_several_sensors_are_never_mixed_unasked(tmp_path):
    rows = [f"sensor.a,{k},{k}" for k in range(1500)] + ["switch.b,on,0", "sensor.c,7,0", "sensor.c,unknown,1"]
    text = "\n".join(["entity_id,state,last_changed", *rows])
    with pytest.raises(ReadError, match=r"'sensor.a', 'sensor.c', 'switch.b'.*--where 'entity_id=sensor.a'"):
        read(tmp_path, text)
    samples, reader = read(tmp_path, text, where=["entity_id=sensor.c"])
    assert (ys(samples), ts(samples), reader.tally.counts) == ([7, None], [0, 1], {Reason.UNSELECTED: 1501})
    with pytest.raises(ReadError, match=r"no row matches.*'sensor.c'"):
        read(tmp_path, text, where=["entity_id=sensor.d"])
    assert len(read(tmp_path, text, where=["entity_id=*"])[0]) == 1503


def test_sensors_that_share_their_times_are_noticed_under_any_name(tmp_path):
    with pytest.raises(ReadError, match="--where 'room=hall'"):
        read(tmp_path, "t,room,y\n0,hall,1\n0,loft,2\n1,hall,1\n1,loft,2\n")


def test_an_influx_export(tmp_path):
    text = (
        "#group,false,false,true,false,false,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string\n"
        ",result,table,_start,_time,_value,_field\n"
        ",,0,1970-01-01T00:00:00Z,1970-01-01T00:00:05Z,1.5,temp\n,,0,1970-01-01T00:00:00Z,1970-01-01T00:00:06Z,2,temp\n"
    )
    assert read(tmp_path, text)[0] == [{"t": 5, "y": 1.5}, {"t": 6, "y": 2}]


def test_regressors_inputs_and_accuracy(tmp_path):
    text = "flow,p,valve,sd\n1,2,3,0.5\n4,,,\n"
    samples, reader = read(tmp_path, text, regressors=["p"], intercept=True, inputs=["valve"], std=["sd"])
    assert samples == [{"y": 1, "x": [1, 2], "u": [3], "std": 0.5}, {"y": None, "u": [3]}]
    assert reader.tally.counts == {Reason.REGRESSOR: 1, Reason.INPUT: 1}
    assert read(tmp_path, "y,x1,x2,u\n1,2,3,4\n", Needs(1, 2, 1))[0] == [{"y": 1, "x": [2, 3], "u": [4]}]


@settings(max_examples=100)
@given(
    values=st.lists(st.none() | st.integers(-(10**7), 10**7).map(lambda n: n / 100), min_size=3, max_size=12),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    above=st.lists(st.sampled_from(["Logger 12", "", "# v1.2", "Rate{}100", "Started{}2024-01-31"]), max_size=4),
    below=st.lists(st.sampled_from(["", "Total{}5", "End of file", "# 3 rows"]), max_size=3),
    units=st.booleans(),
)
def test_any_mix_of_habits(tmp_path_factory, values, marks, above, below, units):
    values[-1] = 0.25
    rows = [f"{k}{{}}{'NaN' if y is None else str(y).replace('.', marks[1])}" for k, y in enumerate(values)]
    lines = [*above, "time{}level", *["s{}mm"] * units, *rows, *below]
    samples, reader = read(tmp_path_factory.getbasetemp(), "\n".join(line.format(marks[0]) for line in lines) + "\n")
    assert samples == [{"t": k, "y": y} for k, y in enumerate(values)]
    assert sum(reader.tally.counts.values()) == len(above) + len(below)


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*'\n\n\n,,;\t "#:-.={}[]t1y0', "12:30", "1/2/24", "2024-01-31", "nan", '"y"', "1e999"]))
)
def test_nothing_but_a_read_error_escapes(tmp_path_factory, pieces):
    try:
        samples, _ = read(tmp_path_factory.getbasetemp(), "".join(pieces))
    except ReadError as error:
        assert str(error)
    else:
        assert all("y" in sample for sample in samples)


def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak(rows):
        path = tmp_path / "long.csv"
        path.write_text("t,y\n" + "".join(f"{k}.25,{k % 97}.125\n" for k in range(rows)))
        with Reader(str(path)) as reader:
            tracemalloc.start()
            assert sum(1 for _ in reader) == rows
            _, most = tracemalloc.get_traced_memory()
            tracemalloc.stop()
        return most

    assert peak(40_000) < 1.2 * peak(10_000)
