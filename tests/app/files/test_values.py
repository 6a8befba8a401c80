import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.files.values import NumberColumn, parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 21.5\r\n", 21.5),
        ("+.5", 0.5),
        ("5.", 5),
        ("007", 7),
        ("21,5", 21.5),
        ("0,125", 0.125),
        ("1.234", 1.234),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,234,567", 1234567),
        ("−3,9E-5", -3.9e-5),
        ("1.5D+02", 150),
        ("１２．５", 12.5),
    ],
)
def test_spellings(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text", ["", " ", "nan", "NAN", "None", "unavailable", "N/A", "#DIV/0!", "-Inf", "1e999", "--", "ovf", "9.91E37"]
)
def test_words_for_missing(text):
    assert parse_number(text) is None


@pytest.mark.parametrize("text", ["on", "1_000", "0x10", "1.2.3", "12,34,5", "1,234", "10²", "21.5 22.5", "1e", "<0.5"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError):
        parse_number(text)


@given(st.floats(-1e30, 1e30))
def test_every_float_comes_back_under_either_mark(value):
    assert parse_number(repr(value)) == value
    assert NumberColumn("y", [], ",").read(repr(value).replace(".", ",")) == value


def test_a_code_is_matched_as_a_number():
    column = NumberColumn("y", [], ",", missing=["-200", "-99.9"])
    assert [column.read(cell) for cell in ("-200,0", "-99,90", "-200,5")] == [None, None, -200.5]


def test_another_unit_is_not_taken_for_the_usual_one():
    column = NumberColumn("y", ["1.2 V", "1.1 V"], ".")
    assert column.read("1.3 V") == 1.3
    with pytest.raises(ValueError):
        column.read("950 mV")
