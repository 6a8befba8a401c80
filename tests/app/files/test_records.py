import json
import os
import threading

import pytest

from app.files.errors import ReadError
from app.files.options import ReadOptions
from app.files.reader import Reader
from app.files.tally import Reason
from tests.app.files.files import read, ts, ys


@pytest.mark.parametrize(
    "text",
    [
        "temp:21.5\ntemp:22\n",
        ">temp:21.5\n>temp:22\n",
        "temp:21.5,hum:40\ntemp:22,hum:41\n",
        "hum=40 temp=21.5\nhum=41 temp=22\n",
        "hum:40\ttemp:21.5\nhum:41\ttemp:22\n",
        "Hum: 40 %  Temp: 21.5 °C\nHum: 41 %  Temp: 22 °C\n",
        "temp = 21,5; hum = 40\ntemp = 22; hum = 41\n",
        "temp:21.5\nhum:40\ntemp:22\nhum:41\n",
        "mp:21.1\ntemp:21.5\n1.7\ntemp:22\n",
        "12:00:00.100 -> temp:21.5\n12:00:00.200 -> temp:22\n",
        "air,room=hall temp=21.5,hum=40 1706706309000000000\nair,room=hall temp=22,hum=41 1706706310000000000\n",
        '{"temp": 21.5, "hum": 40}\n{"hum": 41, "temp": "22"}\n',
        '{"DS18B20": {"Id": "A1", "Temp": 21.5}}\n{"DS18B2\n{"DS18B20": {"Id": "A1", "Temp": 22}}\n',
        '[{"temp": 21.5}, {"temp": 22}]',
        '```json\n[\n{"temp": 21.5},\n{"temp": 22}\n]\n```\n',
        "\x1b[0;32mI (310) dht: temp=21.5\x1b[0m\n\x1b[0;32mI (1310) dht: temp=22\x1b[0m\n",
        json.dumps([{"temp": 21.5}, {"temp": 22}], indent=2),
        json.dumps({"temp": 21.5}, indent=2) + "\n" + json.dumps({"temp": 22}, indent=2),
    ],
)
def test_named_values(tmp_path, text):
    assert ys(read(tmp_path, text, columns=["temp"])[0]) == [21.5, 22]


def test_two_names_need_a_choice(tmp_path):
    with pytest.raises(ReadError, match=r"'temp', 'hum'.*--column"):
        read(tmp_path, "temp:21.5,hum:40\ntemp:22,hum:41\n")


def test_times_and_gaps_in_json(tmp_path):
    text = '{"ts": 1706706309000, "v": 1}\n{"ts": 1706706310000, "v": null}\n{"ts": 1706706311000}\n'
    samples, _ = read(tmp_path, text)
    assert (ys(samples), ts(samples)) == ([1, None, None], [1706706309, 1706706310, 1706706311])


def test_the_services_own_samples_go_through_whole(tmp_path):
    samples = [{"y": [1, None], "t": 0.5, "u": [2], "A": [[1, 0], [0, 1]], "seq": 4}, {"y": None}, {"y": [1], "sd": 2}]
    assert read(tmp_path, "\n".join(map(json.dumps, samples)))[0] == samples
    assert ys(read(tmp_path, '{"y": 1}\n2\n{"y": NaN}\n{"y": -200}\n', missing=["-200"])[0]) == [1, 2, None, None]


def test_a_json_array_longer_than_any_line(tmp_path):
    records = [{"y": k + 0.5, "pad": "x" * 400} for k in range(4000)]
    assert ys(read(tmp_path, json.dumps(records))[0]) == [record["y"] for record in records]
    assert ys(read(tmp_path, "[1.5, 2.5, null, 4]")[0]) == [1.5, 2.5, None, 4]
    with pytest.raises(ReadError, match="damaged"):
        read(tmp_path, json.dumps(records[:3])[:-20])


@pytest.fixture
def port():
    """The path of a stream that stays open, and a function that writes to it."""
    reading, writing = os.pipe()
    watchdog = threading.Timer(20, os.close, [writing])
    watchdog.start()
    yield f"/dev/fd/{reading}", lambda text: os.write(writing, text.encode())
    watchdog.cancel()
    os.close(writing)
    os.close(reading)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_stream_gives_each_sample_as_its_line_ends(port, end):
    path, write = port
    write(f"rst:0x1 (POWERON_RESET),boot:0x13{end}load 0x4010f000, len 1384, room 16{end}21.5{end}21.6{end}")
    with Reader(path) as reader:
        samples = iter(reader)
        assert [next(samples)[1]["y"] for _ in range(2)] == [21.5, 21.6]
        write(f"21.\xff21.8{end}21.9{end}")
        assert next(samples) == (6, {"y": 21.9})
        assert reader.tally.counts == {Reason.PREAMBLE: 2, Reason.TEXT: 1}


def test_a_stream_waits_for_the_name_that_was_asked_for(port):
    path, write = port
    write("hum:40\nhum:41\n")
    threading.Timer(0.3, write, ["temp:21.5\n"]).start()
    with Reader(path, ReadOptions(columns=["temp"])) as reader:
        assert next(iter(reader)) == (3, {"y": 21.5})


def test_a_second_sensor_stops_a_stream(port):
    path, write = port
    write("sensor,y\na,1\na,2\n")
    with Reader(path) as reader, pytest.raises(ReadError, match="--where"):
        write("b,7\n")
        list(reader)
