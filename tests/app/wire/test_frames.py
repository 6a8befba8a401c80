import json

import pytest

from app.settings import Settings
from app.wire import table
from app.wire.frames import decode
from app.wire.messages import Error, Sample

SETTINGS = Settings(max_frame_samples=100)


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (b"5", Sample(5.0)),
        (b' {"y": null, "seq": 7, "t": "2026-01-01T00:00:00Z"}', Sample(None, "2026-01-01T00:00:00Z", 7)),
        (b'[{"y": [1, null]}]', [Sample([1.0, None])]),
        (b"[]", []),
    ],
)
def test_the_forms_of_a_frame(frame, expected):
    assert decode(frame, SETTINGS) == expected


@pytest.mark.parametrize(
    ("frame", "code", "words"),
    [
        (b"", "bad_json", "not JSON"),
        (b'{"y": NaN}', "bad_json", "null"),
        (b'[{"y": 1}, {"y": 2', "bad_json", "not JSON"),
        (b'{"y": 1, "t": "\xff"}', "bad_json", "UTF-8"),
        (b'{"y": "1.5"}', "bad_sample", "`y`"),
        (b'{"y": true}', "bad_sample", "`y`"),
        (b'{"y": 1e999}', "bad_sample", "out of range"),
        (b'{"t": 1}', "bad_sample", "`y`"),
        (b'{"y": 1, "seq": 1.5}', "bad_sample", "`seq`"),
        (b'{"y": 1, "sdt": 1}', "bad_sample", "did you mean 'std'"),
        (b'"text"', "bad_sample", "looks like"),
        (b'{"y": [[1], [2]]}', "wrong_length", "flat list"),
        (b"-1e101", "too_large", "max_magnitude"),
        (b'{"y": [null, 1e101]}', "too_large", "max_magnitude"),
        (b'{"y": 1, "A": [[1e200]]}', "too_large", "max_magnitude"),
        (b"[" * 100_000, "too_deep", "max_nesting"),
        (json.dumps([{"y": 1}] * 101).encode(), "too_many_samples", "max_frame_samples"),
        (json.dumps([1] * 101).encode(), "too_many_samples", "max_frame_samples"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_frame_is_told_why(frame, code, words):
    error = decode(frame, SETTINGS)
    assert error.code == code and words in error.message


def test_a_bad_sample_keeps_its_seq_and_spares_the_rest():
    first, second, third = decode(b'[{"y": 1}, {"y": "[[[[[[[[[[[[[[[[[[[[[[", "seq": 2}, {"y": 3}]', SETTINGS)
    assert (first, third) == (Sample(1.0), Sample(3.0))
    assert isinstance(second, Error) and (second.code, second.seq) == ("bad_sample", 2)


def test_a_name_cannot_become_a_formula_or_a_new_line():
    header = table.header(["=1+1", "a\r\n@b", "c;=d"], 1)
    assert header.count("\n") == 1 and ",'=1+1_estimate," in header and ";" not in header
