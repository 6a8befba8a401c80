"""Workbooks, GPX and NMEA, and the formats that are refused."""

import functools
import gzip
import io
import operator
import re
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from app.files.errors import ReadError
from app.files.reader import Reader
from app.files.source import Upload
from app.files.tally import Reason
from tests.app.files.files import CASES, read, read_path, ts, utc, workbook, ys

START = datetime(2024, 2, 1, 23, 50)
MOMENTS = [START + timedelta(minutes=10 * k) for k in range(3)]
VALUES = [1.234, 963, None]
ROWS = [["time", "level", "note"], *([t, y, "a;5"] for t, y in zip(MOMENTS, VALUES, strict=True))]
SAMPLES = [{"t": utc(str(t)), "y": y} for t, y in zip(MOMENTS, VALUES, strict=True)]


def archive(parts):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in parts.items():
            packed.writestr(name, content)
    return data.getvalue()


def edited(book, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(book)) as packed:
        parts = {name: packed.read(name) for name in packed.namelist()}
    name = "xl/worksheets/sheet1.xml"
    return archive(parts | {name: re.sub(pattern, replacement, parts[name], count=1)})


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [["Tank 3, north"], [], *ROWS, [], ["Mean", 482.1]],
        [[], *([None, *row] for row in ROWS)],
        [["date", "time", "level"], *([t.date(), t.time(), y] for t, y, _ in ROWS[1:])],
        [["date", "time", "level"], *([datetime.combine(t, time()), t.time(), y] for t, y, _ in ROWS[1:])],
        [["time", "level\n[m]"], *([str(t), y and str(y)] for t, y, _ in ROWS[1:])],
    ],
)
def test_a_workbook_reads_as_its_csv(tmp_path, rows):
    assert read(tmp_path, workbook(log=rows))[0] == SAMPLES


def test_a_workbooks_cells_keep_their_meaning(tmp_path):
    assert ys(read(tmp_path, workbook(log=[[1.234], [963], [1e-7], [0.1 + 0.7]]))[0]) == [1.234, 963, 1e-7, 0.1 + 0.7]
    rows = [["elapsed", "v"], [timedelta(hours=23), 1.5], [timedelta(hours=49, seconds=0.5), "#DIV/0!"]]
    assert read(tmp_path, workbook(log=rows))[0] == [{"t": 82800, "y": 1.5}, {"t": 176400.5, "y": None}]
    book, data = (
        openpyxl.load_workbook(io.BytesIO(workbook(log=[["day", "rh"], [date(2024, 2, 1), 0.455]]))),
        io.BytesIO(),
    )
    book.active["B2"].number_format = "0.0%"
    book.save(data)
    assert read(tmp_path, data.getvalue())[0] == [{"t": utc("2024-02-01T00:00"), "y": 45.5}]
    assert read(tmp_path, edited(workbook(log=ROWS), rb'<dimension ref="[^"]*"', b'<dimension ref="A1"'))[0] == SAMPLES


def test_the_sheet_is_chosen_or_named(tmp_path):
    book = workbook(About=[["Logger", "TX"], ["Serial", 7]], Empty=[], Inlet=ROWS, Outlet=[["v"], [5], [6]])
    samples, reader = read(tmp_path, book)
    assert samples == SAMPLES and re.search("'Inlet'.*--sheet.*'Outlet'", reader.tally.report()[0])
    assert ys(read(tmp_path, book, sheet="outlet")[0]) == ys(read(tmp_path, book, sheet="4")[0]) == [5, 6]
    with pytest.raises(ReadError, match=r"no such sheet.*'Inlet'"):
        read(tmp_path, book, sheet="Pump")
    with pytest.raises(ReadError, match="no workbook"):
        read(tmp_path, "1\n2\n", sheet="Inlet")


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (rb"<sheetData>", lambda _: b"<sheetData>" + b" " * 10**7, "unpacks to far more"),
        (rb"</row>", lambda _: b"<c/>" * 500_000 + b"</row>", "unpacks to far more"),
        (rb"^(<\?xml.*?>)?", b'<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>', "damaged"),
        (rb"</sheetData>", b"", "damaged"),
    ],
)
def test_a_small_workbook_cannot_unpack_to_much(tmp_path, pattern, replacement, message):
    with pytest.raises(ReadError, match=message):
        read(tmp_path, edited(workbook(log=ROWS), pattern, replacement))


def test_only_an_upload_is_limited_in_what_it_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr("app.files.source._ANY_MAY_UNPACK_TO", 1 << 20)
    packed = gzip.compress(b"1\n2\n" + bytes(1 << 22))
    assert ys(read(tmp_path, packed)[0]) == [1, 2]
    with pytest.raises(ReadError, match="unpacks to over"):
        Reader(Upload("upload", packed))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (archive({"mimetype": "x", "content.xml": "1"}), r"\.ods"),
        (archive({"[Content_Types].xml": "", "xl/workbook.bin": "1"}), r"\.xlsb"),
        (archive({"log.csv": "1\n2\n"}), "zip archive of 'log.csv'"),
        (b"\xd0\xcf\x11\xe0\n1\n2\n", r"\.xls\)"),
        (b"\x0e\x10abcdef.FIT\n1\n2\n", "FIT"),
        (b"log.csv".ljust(257, b"\0") + b"ustar\n1\n2\n", "tar archive"),
        (b"BZh5\n1\n2\n", "compressed"),
        ('<?xml version="1.0"?>\n<kml>\n<c>\n11.1,48.1,500\n11.2,48.2,501\n</c></kml>', "KML"),
        ('<TrainingCenterDatabase xmlns="x">\n<a v="1"/>\n<a v="2"/>', "TCX"),
        ("<html>\n1\n2\n</html>", "web page"),
        ('<log>\n<row t="1" v="2"/>\n<row t="2" v="3"/>\n</log>'.encode("utf-16"), "XML"),
        ('{"type": "FeatureCollection", "features": [{"v": 1}]}', "GeoJSON"),
        ('<gpx><wpt lat="1" lon="2"/><wpt lat="2" lon="3"/></gpx>', "no track"),
        ((CASES / "track.gpx").read_text()[:-30], "damaged GPX"),
        ('<!DOCTYPE gpx [<!ENTITY a "1">]><gpx>&a;</gpx>', "damaged GPX"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_format_that_is_not_read_is_refused_by_its_name(tmp_path, content, name):
    with pytest.raises(ReadError, match=name):
        read(tmp_path, content)


def test_a_log_with_angle_brackets_is_no_markup(tmp_path):
    assert ys(read(tmp_path, "<info> temp=1.5\n<info> temp=2.5\n")[0]) == [1.5, 2.5]


def test_gpx_gives_its_timed_track_points(tmp_path):
    samples, reader = read_path(CASES / "track.gpx", columns=["lat"])
    assert samples == [{"t": utc("2026-01-01T00:00") + 10 * k, "y": float(f"48.000{k}")} for k in (1, 2, 3, 4)]
    assert reader.tally.report() == ["left out 1 point of waypoints and routes"]
    text = (CASES / "track.gpx").read_text().replace("<gpx", '<gpx xmlns="urn:gpx" xmlns:x="urn:x"').replace("\n", "")
    text = text.replace("</time>", "</time><extensions><x:more><x:hr>90</x:hr></x:more></extensions>", 3)
    assert ys(read(tmp_path, text, columns=["ele", "hr"])[0]) == [[501, 90], [502, 90], [503, 90], [504, None]]


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def fix(clock, day, altitude, quality=1):
    return [
        sentence(f"GNRMC,{clock},{'VA'[quality]},4830.0000,S,01115.0000,W,2.5,90.0,{day},,,{'NA'[quality]}"),
        sentence(f"GNGGA,{clock},4830.0000,S,01115.0000,W,{quality},08,1.0,{altitude},M,47.0,M,,"),
        sentence("GPGSV,1,1,01,05,40,083,46"),
    ]


def test_nmea_gives_degrees_and_seconds():
    samples, reader = read_path(CASES / "gga.nmea", columns=["lat", "lon", "alt"])
    assert ts(samples) == [43258, 43259, 43260, 43261] and ys(samples)[1] == [48, 11, 500.2]
    assert "checksum" in reader.tally.report()[0]
    assert read_path(CASES / "gga.nmea", time=["2"], columns=["3", "5", "10"])[0] == samples


def test_nmea_joins_the_sentences_of_one_moment(tmp_path):
    lines = fix("235958.50", "311225", 1.5)[1:] + fix("235959.50", "311225", 2.5) + fix("000000.50", "010126", 3.5)[1:]
    lines += fix("000001.50", "010126", 0, quality=0) + [
        line.replace("4.5,", "9.5,") for line in fix("000002.50", "010126", 4.5)
    ]
    samples, reader = read(tmp_path, "".join(lines), columns=["lat", "lon", "alt", "speed"])
    assert ts(samples) == [utc("2025-12-31T23:59:58.5") + k for k in range(5)]
    assert [y[:2] for y in ys(samples)] == [[-48.5, -11.25]] * 3 + [[None, None], [-48.5, -11.25]]
    assert [y[2:] for y in ys(samples)] == [[1.5, None], [2.5, 2.5], [3.5, None], [None, None], [None, 2.5]]
    assert reader.tally.counts == {Reason.OTHER: 5, Reason.TEXT: 1}


def test_nmea_from_an_instrument_without_a_clock(tmp_path):
    assert ys(read(tmp_path, sentence("HEHDT,274.5,T") + sentence("HEHDT,275.5,T"))[0]) == [274.5, 275.5]
