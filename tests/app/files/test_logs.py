"""What terminals, firmware and print() make of a sensor's readings."""

import numpy as np
import pytest

from app.files.errors import ReadError
from app.files.options import ReadOptions
from app.files.reader import Reader
from app.files.source import Upload
from tests.app.files.files import CASES, read, read_path, ts, utc, ys

STAMPS = ["2026-12-18 08:00:00.000", "2026-12-18 08:01:00.000", "2026-12-20 08:02:00.000"]
VALUES = [21.0, 21.1, 20.9]


def test_a_terminals_stamp_keeps_its_date():
    samples, _ = read_path(CASES / "bracket_one.log")
    assert np.diff(ts(samples)).tolist() == [60, 172_860]
    assert read_path(CASES / "bracket_one.log", columns=["3"])[0] == samples


@pytest.mark.parametrize("stamp", ["[{}] ", "[{}]", "[{}]: ", "[{}]\t", "{} -> ", "{}: ", "({}) "])
@pytest.mark.parametrize(
    ("header", "line", "column"),
    [
        ("", "{}", None),
        ("", "{} C", None),
        ("temp,hum", "{},40", "temp"),
        ("temp;hum", "{};40", "temp"),
        ("temp hum", "{} 40", "temp"),
        ("temp\thum", "{}\t40", "temp"),
        ("", "temp={} hum=40", "temp"),
        ("", '{{"temp": {}, "hum": 40}}', "temp"),
        ("", "acc: ({}, 40, 3)", "acc.0"),
    ],
)
def test_any_line_may_follow_a_stamp(tmp_path, stamp, header, line, column):
    lines = [stamp.format(STAMPS[0]) + header] * bool(header)
    lines += [stamp.format(t) + line.format(y) for t, y in zip(STAMPS, VALUES, strict=True)]
    samples, _ = read(tmp_path, "\n".join(lines), columns=[column] if column else [])
    assert (ys(samples), ts(samples)) == (VALUES, [utc(t) for t in STAMPS])


@pytest.mark.parametrize(("header", "column"), [("", "1"), ("temp,hum\n", "1"), ("temp,hum\n", "temp")])
def test_a_stamp_that_is_no_field_is_still_the_time(tmp_path, header, column):
    text = header + "".join(f"[{t}] {y},40\n" for t, y in zip(STAMPS, VALUES, strict=True))
    samples, _ = read(tmp_path, text, columns=[column])
    assert (ys(samples), ts(samples)) == (VALUES, [utc(t) for t in STAMPS])


def test_a_number_in_brackets_before_each_line_is_the_time_on_request(tmp_path):
    text = "[  12.500]\t1.5\n[  13.000]\t2.5\n"
    assert read(tmp_path, text)[0] == [{"y": 1.5}, {"y": 2.5}]
    assert ts(read(tmp_path, text, time=["prefix"])[0]) == [12.5, 13]


def test_a_stamp_without_a_year_keeps_its_days(tmp_path):
    samples, reader = read(tmp_path, "Dec 18 08:00:00 21.0\nDec 18 08:01:00 21.1\nDec 20 08:02:00 20.9\n")
    assert (ys(samples), np.diff(ts(samples)).tolist()) == (VALUES, [60, 172_860])
    assert "no year" in reader.tally.report()[0]
    samples, _ = read(tmp_path, "[Dec 31 23:59:00] 1.5\n[Jan  1 00:01:00] 2.5\n")
    assert np.diff(ts(samples)).tolist() == [120]


def test_of_two_ways_to_tell_the_time_the_one_with_a_zone_counts(tmp_path):
    assert ts(read_path(CASES / "zone_ignored.csv", columns=["Temp"])[0]) == [1704092400, 1704092700, 1704093000]
    text = "date,time,{},y\n2024-01-01,00:00,{},1.5\n2024-01-01,00:05,{},2.5\n"
    assert ts(read(tmp_path, text.format("epoch", 1704092400, 1704092700))[0]) == [1704092400, 1704092700]
    unrelated = text.format("updated", "2024-01-01T07:03:11Z", "2024-01-01T07:06:20Z")
    assert ts(read(tmp_path, unrelated)[0]) == [1704067200, 1704067500]


def test_a_unit_of_time_that_is_guessed_is_told(tmp_path):
    assert read_path(CASES / "micros_timestamp.csv")[1].time_unit == "s"
    assert read(tmp_path, "time,v\n1700000000000,1\n1700000000100,2\n")[1].time_unit == "ms"
    assert read_path(CASES / "micros_timestamp.csv", time_unit="us")[1].time_unit is None
    assert read_path(CASES / "micros.csv")[1].time_unit is None


@pytest.mark.parametrize("torn", ["9900,", "9900,9.", "99", "9900,9.5,"])
@pytest.mark.parametrize("stale", [0, 9, 25])
def test_a_header_glued_to_a_torn_line(tmp_path, torn, stale):
    old = "".join(f"{9000 + k},7.5\n" for k in range(stale))
    text = old + torn + "Times,Measures\n" + "".join(f"{100 * k},{k}.25\n" for k in range(1, 31))
    samples, reader = read(tmp_path, text)
    assert samples == [{"t": 100 * k, "y": k + 0.25} for k in range(1, 31)] and reader.channels == ["Measures"]


def test_the_rows_below_a_glued_header_are_the_data():
    assert ts(read_path(CASES / "torn_header.csv", time=["1"], columns=["2"])[0]) == list(range(100, 3001, 100))


def test_a_counter_that_wraps_goes_on():
    samples, reader = read_path(CASES / "micros.csv")
    assert ts(samples) == [(4294467296 + 100_000 * k) / 10**6 for k in range(30)]
    assert "ran over 1 time" in reader.tally.report()[0]


@pytest.mark.parametrize(("bits", "signed"), [(16, False), (24, False), (31, False), (32, False), (32, True)])
@pytest.mark.parametrize("newest_first", [False, True])
def test_any_counter_wraps_any_number_of_times(tmp_path, bits, signed, newest_first):
    counts = [7 + k * (2**bits // 23) for k in range(80)]
    written = [(count + signed * 2**31) % 2**bits - signed * 2**31 for count in counts]
    lines = [f"{count},{k}.5\n" for k, count in enumerate(written)]
    samples, _ = read(tmp_path, "millis,v\n" + "".join(lines[:: -1 if newest_first else 1]))
    assert np.diff(ts(samples)) == pytest.approx(np.diff(counts) / 1000)


@pytest.mark.parametrize(
    ("written", "right"),
    [
        ([4294967000, 100, 500], [4294967000, 4294967396, 4294967796]),
        ([4294967.0, 4294967.2, 0.104, 0.304], [4294967.0, 4294967.2, 4294967.4, 4294967.6]),
        ([50000, 50100, 50200, 0, 100], None),  # a restart
        ([100, 200, 4294967295, 400, 500], None),  # one wrong stamp
        ([4294967000, 4294967100, 0, 4294967200], [4294967000, 4294967100, 4294967296, 4294967200]),
        ([0, 10000, 20000, 60000, 65000], None),
    ],
)
def test_only_a_wrap_is_taken_for_one(tmp_path, written, right):
    assert ts(read(tmp_path, "time,v\n" + "".join(f"{t},1.5\n" for t in written))[0]) == (right or written)


@pytest.mark.parametrize("word", ["nan", "-nan", "inf", "ovf", "NAN", "None"])
def test_json_with_a_word_for_no_number(tmp_path, word):
    text = (CASES / "nan.jsonl").read_text().replace("nan", word)
    for written in (text, text.replace('"', "'"), *([f"[\n{','.join(text.split())}]"] if word != "None" else [])):
        assert ys(read(tmp_path, written, columns=["Temperature"])[0]) == VALUES
        assert ys(read(tmp_path, written, columns=["Humidity"])[0]) == [40, None, 40]


@pytest.mark.parametrize(
    "line",
    [
        "[{}, 40, -3.5]",
        "[{}, nan, -3.5]",
        "({}, 40, -3.5)",
        "[ {} 40.  -3.5]",
        "['{}', '40', 'on']",
        "[np.float64({}), np.int64(40)]",
        "(np.float32({}), None)",
        "b'{},40\\r\\n'",
    ],
)
def test_printed_lists_and_tuples_are_rows(tmp_path, line):
    assert ys(read(tmp_path, "\n".join(map(line.format, VALUES)), columns=["1"])[0]) == VALUES


def test_a_printed_list_is_a_sample_unless_its_columns_are_named(tmp_path):
    assert ys(read_path(CASES / "lists.log")[0])[0] == [21.0, 40, -3.5]
    assert ys(read_path(CASES / "lists.log", columns=["1"])[0]) == VALUES
    assert ys(read_path(CASES / "lists.log", columns=["y.1"])[0]) == [40, 41, 40]
    assert read(tmp_path, "[0, 1.5]\n[2, 2.5]\n", time=["1"])[0] == [{"t": 0, "y": 1.5}, {"t": 2, "y": 2.5}]


@pytest.mark.parametrize(
    ("text", "column", "samples"),
    [
        (">temp:1627551892437:21.1", None, [{"t": 1627551892.437, "y": 21.1}]),
        (">temp:21.1§°C\n>temp:21.2§°C|g", None, [{"y": 21.1}, {"y": 21.2}]),
        (">temp:1000:1.5;1500:2.5§V\nbooted\n>:a log\n>state:on|t", None, [{"t": 1, "y": 1.5}, {"t": 1.5, "y": 2.5}]),
        (">a:1000:1.5\n>b,plot:7\n>a:2000:2.5\n>b,plot:8", "b", [{"y": 7}, {"y": 8}]),
        (">path:1.5:7:1000|xy\n>path:2.5:8:2000|xy", "path.x", [{"t": 1, "y": 1.5}, {"t": 2, "y": 2.5}]),
        (">a:1,b:7\n>a:2,b:8", "b", [{"y": 7}, {"y": 8}]),
    ],
)
def test_teleplot(tmp_path, text, column, samples):
    assert read(tmp_path, text, columns=[column] if column else [])[0] == samples


def test_another_code_page_is_read_or_asked_for():
    with pytest.raises(ReadError, match="--encoding"):
        read_path(CASES / "sjis.jsonl")
    assert ys(read_path(CASES / "sjis.jsonl", encoding="shift_jis")[0]) == [1204.5, 1204.75, 1203.25, 1205.5, 1204.25]


def test_bytes_read_as_their_file_does():
    with Reader(Upload("upload", (CASES / "track.gpx").read_bytes()), ReadOptions(columns=["ele"])) as reader:
        assert [sample for _, sample in reader] == read_path(CASES / "track.gpx", columns=["ele"])[0]


def test_a_refusal_brings_the_columns_to_choose_from(tmp_path):
    with pytest.raises(ReadError, match="--column") as refusal:
        read(tmp_path, "a,b\n1.5,2.5\n2.5,3.5\n")
    assert [column.label for column in refusal.value.survey.columns] == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("t,v\n0,1.5\n1,(3.25)\n2,4.5-\n", [1.5, -3.25, -4.5]),
        ("t;v\n0;(1.204,5)\n1;(3,25)\n2;4\n", [-1204.5, -3.25, 4]),
        ("1.5\n(3.25)\n2\n", [1.5, -3.25, 2]),
        ("(1.5)\n(3.25)\n", [1.5, 3.25]),
        ("1.5 (3)\n2.5 (4)\n", [1.5, 2.5]),
        ('{"v": 1.5,}\n{"v": 2.5, "note": "a,}"}\n', [1.5, 2.5]),
    ],
)
def test_other_spellings(tmp_path, text, values):
    assert ys(read(tmp_path, text)[0]) == values


def test_a_spreadsheets_dates_are_known_by_their_whole_seconds(tmp_path):
    samples, reader = read(tmp_path, "time,v\n45355.3333333333,1\n45356.3541666667,2\n45364.5833333333,3\n")
    assert ts(samples)[0] == utc("2024-03-04T08:00") and reader.time_unit == "excel"


@pytest.mark.parametrize("wrong", ["00:00:01", "23:59:00"])
@pytest.mark.parametrize("hour", [8, 20])
def test_one_wrong_clock_starts_no_new_day(tmp_path, wrong, hour):
    samples, _ = read(
        tmp_path, f"{hour}:00:00,1.5\n{hour}:00:01,1.5\n{wrong},1.5\n{hour}:00:03,1.5\n{hour}:00:04,1.5\n"
    )
    assert ts(samples)[3:] == [hour * 3600 + 3, hour * 3600 + 4]


@pytest.mark.parametrize(
    "text", ["sensor,v\na,1.5\nb,2.5\na,1.5\nb,2.5\n", "date,v\n01/02/2024,1.5\n02/02/2024,2.5\n", "v\n1.234\n963\n"]
)
def test_each_choice_of_a_refusal_settles_it(tmp_path, text):
    with pytest.raises(ReadError) as refusal:
        read(tmp_path, text)
    assert len(refusal.value.choices) == 2
    for flag, value in refusal.value.choices:
        assert read(tmp_path, text, **{flag[2:].replace("-", "_"): [value] if flag == "--where" else value})[0]
