from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.files.errors import ReadError
from app.files.times import parse_time
from tests.app.files.files import read, ts, utc, ys

MOMENT = utc("2024-01-31T13:05:09")


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31T13:05:09Z",
        "2024-01-31t13:05:09z",
        "2024-01-31 13:05:09",
        "2024-01-31T15:05:09+02:00",
        "2024-01-31 07:35:09 -0530",
        "2024-01-31 14:05:09+01",
        "2024-01-31 09:05:09\u221204:00",
        "2024-01-31 13:05:09 UTC",
        "2024-01-31 14:05:09 CET",
        "2024-01-31 13:05:09 +0000 UTC",
        "2024-01-31T14:05:09+01:00[Europe/Paris]",
        "2024/01/31 13:05:09",
        "2024.01.31 13:05:09",
        "31.01.2024 13:05:09",
        "31.1.24, 13:05:09",
        "31/01/2024 13.05.09",
        "1/31/2024 1:05:09 PM",
        "01/31/24 01:05:09\u202fp.m.",
        "31 Jan 2024 13:05:09",
        "31-JAN-24 13:05:09",
        "31. Januar 2024 13:05:09",
        "January 31st, 2024 at 1:05:09 pm",
        "Wed, 31 Jan 2024 13:05:09 GMT",
        "Wed Jan 31 13:05:09 2024",
        "Wed Jan 31 13:05:09 UTC 2024",
        "Wed Jan 31 2024 14:05:09 GMT+0100 (Central European Standard Time)",
        "[31/Jan/2024:13:05:09 +0000]",
        "20240131T130509Z",
        "20240131_130509",
        "20240131 13:05:09",
        "2024-01-31_13-05-09",
        "2024年1月31日 13:05:09",
        "1706706309",
        "1706706309000",
        "1706706309000000",
        "1706706309000000000",
    ],
)
def test_spellings_of_one_moment(text, tmp_path):
    assert parse_time(text) == MOMENT
    assert read(tmp_path, f"time;y\n{text};1\n")[0] == [{"t": MOMENT, "y": 1}]


@given(st.datetimes(datetime(1975, 1, 1), datetime(2060, 1, 1), timezones=st.just(UTC)))
def test_agrees_with_the_standard_library(moment):
    for pattern in ("%Y-%m-%dT%H:%M:%S.%f%z", "%d.%m.%Y %H:%M:%S,%f", "%b %d, %Y %I:%M:%S.%f %p"):
        assert parse_time(moment.strftime(pattern)) == moment.timestamp()


@pytest.mark.parametrize(
    "text",
    ["", "noon", "01/02/2024", "2024-02-30", "2024-01-31 25:00", "12:00:00", "nan", "1e99999"]
    + [f"2024-01-31 13:05:09{zone}" for zone in (" XYZ", " 04:00", " GMT 04:00", "+01:75", "+99", " UTC+5.5")],
)
def test_what_is_no_certain_time(text):
    with pytest.raises(ValueError):
        parse_time(text)


def test_nanoseconds_round_once():
    assert parse_time(1706706309123456789) == parse_time("2024-01-31T13:05:09.123456789Z") == 1706706309.123456789


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("Date,Time,y\n2024-01-31,13:05:09,1\n", [MOMENT]),
        ("Time,y,Date\n1:05:09 PM,1,1/31/2024\n", [MOMENT]),
        ("Date;Time;y\n31/01/2024;13.05.09;1\n", [MOMENT]),
        ("date,hour,y\n2024-01-31,13,1\n", [MOMENT - 309]),
        ("date,time,y\n20240131,130509,1\n20240131,130510,2\n", [MOMENT, MOMENT + 1]),
        ("date,time,y\n2024-01-31,905,1\n2024-01-31,1305,2\n", [MOMENT - 9 - 4 * 3600, MOMENT - 9]),
        ("year,month,day,hour,y\n2024,1,31,13,1\n", [MOMENT - 309]),
        ("timestamp y\n2024-01-31 13:05:09 1\n", [MOMENT]),
        ("1/31/2024 1:05:09 PM 7.5\n1/31/2024 1:05:10 PM 7.5\n", [MOMENT, MOMENT + 1]),
        ("datetime,y\n20240131130509,1\n", [MOMENT]),
        ("date,y\n20240131,1\n", [utc("2024-01-31T00:00")]),
        ("date,y\n2024-01,1\n2024-02,2\n", [utc("2024-01-01T00:00"), utc("2024-02-01T00:00")]),
        ("date,y\n45322.5452430556,1\n", [MOMENT]),
        ("1706706309,1\n1706706310,2\n", [MOMENT, MOMENT + 1]),
        ("time,y\n1.706706309E+12,1\n", [MOMENT]),
        ("millis,y\n100,1\n300,2\n", [0.1, 0.3]),
        ("time_us,y\n100,1\n300,2\n", [1e-4, 3e-4]),
        ("Time (min),y\n1,1\n2.5,2\n", [60, 150]),
        ("time,y\nms,V\n100,1\n300,2\n", [0.1, 0.3]),
        ("X,CH1\nSecond,Volt\n-1e-3,1\n0,2\n", [-1e-3, 0]),
        ("time,y\n23:59:59,1\n00:00:01,2\n", [86399, 86401]),
        ("time,y\n0 days 00:00:01,1\n1 days 00:00:02,2\n", [1, 86402]),
        ("time,y\n02:59:59+02:00,1\n02:00:00+01:00,2\n", [3599, 3600]),
        ("time,y\n59:59.5,1\n", [3599.5]),
        ("time,y\n2024-01-31 24:00,1\n", [utc("2024-02-01T00:00")]),
        ('"Date Time, GMT-04:00",y\n2024-01-31 09:05:09,1\n', [MOMENT]),
        ("t,y\n1706706309,1\n1706706310000,2\n1706706311,3\n", [MOMENT, 1706706310000, MOMENT + 2]),
    ],
)
def test_time_columns(tmp_path, text, times):
    assert ts(read(tmp_path, text)[0]) == times


def test_naming_the_date_or_the_clock_takes_both(tmp_path):
    for names in (["Date"], ["Time"], ["Date", "Time"], ["Time", "Date"]):
        assert ts(read(tmp_path, "Date,Time,y\n2024-01-31,13:05:09,1\n", time=names)[0]) == [MOMENT]


def test_day_and_month_are_never_guessed(tmp_path):
    text = "date,y\n01/02/2024,1\n01/03/2024,2\n"
    with pytest.raises(ReadError, match=r"'01/02/2024'.*line 2.*--date-order dmy or --date-order mdy"):
        read(tmp_path, text)
    assert ts(read(tmp_path, text, date_order="dmy")[0])[0] == utc("2024-02-01T00:00")
    assert ts(read(tmp_path, text, date_order="mdy")[0])[0] == utc("2024-01-02T00:00")


def test_a_row_far_down_settles_the_order(tmp_path):
    text = "date,y\n" + "01/02/2024,1\n" * 3000 + "13/02/2024,2\n"
    assert ts(read(tmp_path, text)[0])[0] == utc("2024-02-01T00:00")


def test_a_short_year_may_come_first(tmp_path):
    text = "date,y\n24/01/30,1\n24/01/31,2\n"
    with pytest.raises(ReadError, match="--date-order dmy or --date-order ymd"):
        read(tmp_path, text)
    assert ts(read(tmp_path, text, date_order="ymd")[0])[0] == utc("2024-01-30T00:00")
    assert ts(read(tmp_path, "date,y\n24/01/30,1\n25/01/30,2\n")[0])[0] == utc("2030-01-24T00:00")


def test_a_spreadsheet_date_is_not_taken_for_seconds(tmp_path):
    text = "timestamp,y\n45322.5,1\n45322.75,2\n"
    with pytest.raises(ReadError, match="--time-unit excel or --time-unit s"):
        read(tmp_path, text)
    assert ts(read(tmp_path, text, time_unit="excel")[0]) == [utc("2024-01-31T12:00"), utc("2024-01-31T18:00")]


def test_a_zone_carries_through_the_hour_that_autumn_repeats(tmp_path):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    text = "time,y\n" + "".join(f"2024-10-27 {clock},1\n" for clock in clocks)
    start = utc("2024-10-26T23:30")
    assert ts(read(tmp_path, text, timezone="Europe/Berlin")[0]) == [start + 1800 * k for k in range(6)]
    assert ts(read(tmp_path, text, timezone="+02:00")[0])[0] == start
    with pytest.raises(ReadError, match="--timezone"):
        read(tmp_path, text, timezone="Berlin")


@pytest.mark.parametrize(
    ("title", "hours"),
    [
        ("Time (UTC)", 0),
        ("Time GMT\u221204:00", -4),
        ("Time (UTC + 5:30)", 5.5),
        ("time_utc+2", 2),
        ("Time (+0100)", 1),
        ("Time [CET]", 1),
        ("time_pst", -8),
        ("Time (America/New_York)", -5),
        ("LAST TEST TIME (yyyy-mm-dd hh:mm:ss)", 0),
    ],
)
def test_a_zone_in_the_header(tmp_path, title, hours):
    assert ts(read(tmp_path, f"{title};y\n2024-01-31 13:05:09;1\n")[0]) == [MOMENT - 3600 * hours]


@pytest.mark.parametrize(
    "zone",
    [
        "GMT 04:00",
        "GMT?04:00",
        "GMT+5.5",
        "UTC+5,5",
        "GMT+05:75",
        "GMT+25",
        "GMT-",
        "UTC_2",
        "IST",
        "ET",
        "CET+1",
        "Europe/Berln",
        "Pacific Time",
        "EST/EDT",
    ],
)
def test_a_zone_that_is_not_understood_is_not_taken_for_utc(tmp_path, zone):
    text = f"Date Time, {zone};y\n2024-01-31 09:05:09;1\n"
    with pytest.raises(ReadError, match=r"the zone in the header.*--timezone"):
        read(tmp_path, text)
    assert ts(read(tmp_path, text, timezone="-04:00")[0]) == [MOMENT]


@pytest.mark.parametrize(("zone", "hours"), [("Etc/GMT+5", -5), ("GMT+2", 2), ("utc-0330", -3.5), ("Z", 0)])
def test_spellings_of_the_zone_flag(tmp_path, zone, hours):
    assert ts(read(tmp_path, "time,y\n2024-01-31 13:05:09,1\n", timezone=zone)[0]) == [MOMENT - 3600 * hours]


@pytest.mark.parametrize(
    ("text", "noted"),
    [
        ("# Time zone: Berlin\ntime,y\n2024-01-31 13:05:09,1\n", True),
        ("time,y,tz_cd\n2024-01-31 13:05:09,1,x\n", True),
        ("time,y,zone\n2024-01-31 13:05:09,1,CET\n", True),
        ("# Time zone: UTC\ntime,y\n2024-01-31 13:05:09,1\n", False),
        ("# Time zone: Berlin\ntime,y\n2024-01-31 14:05:09+01:00,1\n", False),
    ],
)
def test_a_zone_that_is_stated_elsewhere_is_pointed_out(tmp_path, text, noted):
    samples, reader = read(tmp_path, text)
    assert (ts(samples), "give --timezone" in reader.tally.report()[-1]) == ([MOMENT], noted)


def test_an_unusual_spelling_takes_a_format(tmp_path):
    text = "time,y\n2024:031:13h05,1\n2024:031:13h06,2\n"
    with pytest.raises(ReadError, match="--time-format"):
        read(tmp_path, text)
    assert ts(read(tmp_path, text, time=["time"], time_format="%Y:%j:%Hh%M")[0]) == [MOMENT - 9, MOMENT + 51]
    assert ts(read(tmp_path, text, time=["none"])[0]) == [None, None]


def test_a_temperature_called_t_is_no_time(tmp_path):
    samples, _ = read(tmp_path, "T,RH\n21.5,40\n21.6,41\n21.7,42\n21.2,43\n", columns=["RH"])
    assert ts(samples) == [None] * 4


def test_a_time_too_coarse_for_its_rows_is_pointed_out(tmp_path):
    _, reader = read(tmp_path, "Year,DOY,Ta\n2024,34,1.5\n2024,35,1.6\n2024,36,1.7\n", columns=["Ta"])
    assert "same time as the row before" in reader.tally.report()[0]


def test_newest_first_is_turned_round(tmp_path):
    samples, reader = read(tmp_path, "t,y\n" + "".join(f"{k},{2 * k}\n" for k in range(9000, 0, -1)))
    assert ys(samples) == [2 * k for k in range(1, 9001)]
    assert "last to first" in reader.tally.report()[0]
