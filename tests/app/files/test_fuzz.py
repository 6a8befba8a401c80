"""Whatever the bytes and the flags, the reader gives samples or a ReadError, soon and in little memory."""

import gzip
import io
import json
import math
import os
import random
import signal
import tracemalloc
import zipfile

import pytest

from app.files.errors import ReadError
from app.files.options import ReadOptions
from app.files.reader import Reader
from app.files.source import Upload
from tests.app.files.files import CASES, workbook
from tests.app.files.test_formats import ROWS, archive, fix

ROUNDS = int(os.environ.get("CORRIDOR_FUZZ_ROUNDS", "1200"))
TEXTS = [
    *(path.read_bytes() for path in sorted(CASES.iterdir())),
    "Oven\n\nDatum;Zeit;Temp [°C]\n30.01.2024;23:50;181,5\n31.01.2024;00:00;-200\nMittelwert;;181,9\n".encode(),
    b'[\n{"t": "2024-01-01T00:00:00Z", "a": {"b": [1, 2]}},\n{"t": "2024-01-01T00:00:01Z", "a": {"b": [3, 4]}}\n]',
    b'{"y": [1, null], "t": 5, "u": 2}\n{"y": [2, 3], "t": 6}\n',
    b">temp:1627551892437:21.1;1627551892537:21.2\n>p:1:2|xy\n",
    b"12:00:00.123 -> temp:21.5,hum:40\n12:00:01.123 -> temp:21.6,hum:41\n",
    b"Dec 18 08:00:00 21.0\nDec 18 08:01:00 21.1\n",
    b"X,CH1,Start,Increment,\nSequence,Volt,-1e-3,2e-6\n0,1.5,\n1,2.5,\n",
    b"id,time,v\na,1/2/2024 1:05 PM,1.5\na,13/2/2024 1:05 PM,2.5\n",
    "".join(fix("235959.50", "311225", 2.5) + fix("000000.50", "010126", 3.5)).encode(),
]
PIECES = [
    *(bytes([c]) for c in b"\n\r\t ,;|:=\"'[]{}()<>#$*-.0\0\xff"),
    b"nan",
    b"1e999",
    b"9" * 400,
    b"\\ud800",
    b"\xc2\xb2",
]
PIECES += [b"0000-00-00", b"9999-12-31 24:00", b"time", b" -> ", b"+99:99", "٣".encode(), b"1e-999", b"null"]
FLAGS = {
    "columns": [["1"], ["2"], ["2", "3"], ["temp"], ["lat"], ["y"], [""]],
    "time": [["1"], ["1", "2"], ["none"], ["time"], ["1", "2", "3"]],
    "where": [["1=a"], ["id=*"]],
    "missing": [["-200"], ["("]],
    "regressors": [["1"]],
    "time_unit": ["excel", "ns", "d"],
    "time_format": ["%d.%m.%Y", "%", "%H%H"],
    "timezone": ["Europe/Berlin", "../x", "+02:00"],
    "separator": [",", " ", "\\"],
    "decimal": [",", "."],
    "encoding": ["utf-16", "shift_jis", "utf-7", "idna", "hex"],
    "skip_lines": [1, 3],
}


def mutated(random, data):
    for _ in range(random.choice([0, 1, 1, 2, 5])):
        at, length = random.randint(0, len(data)), random.choice([0, 1, 1, 4, 40])
        other = random.choice(TEXTS)
        piece = random.choice(
            [b"", random.choice(PIECES), random.choice(PIECES), other[random.randrange(len(other)) :]]
        )
        data = data.replace(data[at : at + 2] or b"0", piece[:400]) if random.random() < 0.15 else data
        data = data[:at] + piece + data[at + length : 20_000]
    return data


def read_all(data, **options):
    """Ends in a failure after ten seconds of the processor's time, however busy the machine is."""
    previous = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail(f"hangs on {data[:200]!r}"))
    signal.setitimer(signal.ITIMER_VIRTUAL, 10)
    try:
        with Reader(Upload("fuzz", data), ReadOptions(**options)) as reader:
            for _, sample in reader:
                assert json.dumps(sample) and (reader.has_whole_samples or math.isfinite(sample.get("t", 0)))
            return True
    except ReadError:
        return False
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def test_damaged_files_are_read_or_refused():
    with zipfile.ZipFile(io.BytesIO(workbook(log=ROWS))) as book:
        parts = {name: book.read(name) for name in book.namelist() if "theme" not in name}
    read = 0
    for seed in range(ROUNDS):
        chance = random.Random(seed)
        data = mutated(chance, chance.choice(TEXTS))
        if seed % 20 == 0:
            name = chance.choice([*parts, *["xl/worksheets/sheet1.xml"] * 8])
            data = archive(parts | {name: mutated(chance, parts[name])})
        elif seed % 20 == 1:
            data = mutated(chance, chance.choice([gzip.compress(data, mtime=0), archive(parts)]))
        options = {key: chance.choice(values) for key, values in FLAGS.items() if chance.random() < 0.08}
        try:
            read += read_all(data, **options)
        except Exception as error:
            raise AssertionError(f"seed {seed}: {options} on {data[:600]!r}") from error
    assert ROUNDS / 5 < read < ROUNDS * 4 / 5


@pytest.mark.parametrize(
    "piece",
    [
        "1",
        "1,",
        " ",
        "1 ",
        '"',
        "'",
        "[",
        "[1,",
        "{",
        '{"a":',
        "<a>",
        "<a ",
        "a=1 ",
        ">a:1;",
        "$GPGGA,",
        "#",
        "(",
        "\\",
    ],
)
@pytest.mark.parametrize("lead", ["", "t,v\n1,2\n2,3\n3,4\n", '{"v": 1}\n{"v": '], ids=["alone", "table", "json"])
def test_a_long_run_of_one_thing_takes_no_long_time(lead, piece):
    read_all((lead + piece * (60_000 // len(piece)) + "\n").encode())


@pytest.mark.parametrize("start", [b"1\n2\n", b'[{"v": 1}, {"v": "', b"<gpx><trk><trkpt><ele>"])
def test_an_endless_line_takes_little_memory(start):
    data = gzip.compress(start + b"7" * 30_000_000, compresslevel=1)
    tracemalloc.start()
    try:
        read_all(data)
        assert tracemalloc.get_traced_memory()[1] < 12_000_000
    finally:
        tracemalloc.stop()
