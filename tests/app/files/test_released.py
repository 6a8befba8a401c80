"""Files that release 1.0 read rightly, and that a rule for a later format could take for something else."""

import pytest

from app.files.options import Needs
from tests.app.files.files import read, ts, utc, ys

VALUES = [21.0, -21.1, 20.9]


def lines(line):
    return "".join(line.format(k, y) + "\n" for k, y in enumerate(VALUES))


@pytest.mark.parametrize(
    ("line", "number"),
    [
        ("[2024-01-01 12:00:0{}.100] 7.5,{}", 2),
        ("[2024-01-01 12:00:0{}.100] 7.5\t{}", 2),
        ("[2024-01-01 12:00:0{}.100]\t7.5\t{}", 3),
        ("[2024-01-01 12:00:0{}.100] 7.5 {}", 4),
        ("[2024-01-01 12:00:0{}.100]7.5 {}", 3),
        ("2024-01-01 12:00:0{} -> 7.5 {}", 5),
        ("Jan 31 12:00:0{} 7.5 {}", 5),
        ("12:00:0{}: 7.5;{}", 2),
        ("12:00:0{}.100 -> 7.5,{}", 3),
        ("[  12.50{}] 7.5 {}", 4),
        ("[  12.50{}]\t{}", 2),
        ("[12:00:0{}] a=7.5 b={}", 3),
        ("(12:00:0{}) a=7.5 b={}", 2),
        ("(12.50{}) a=7.5 b={}", 2),
        ("[Jan 31 12:00:0{}] a=7.5 b={}", 2),
        ("a={} acc=(7.5,8.5) b={}", 3),
        ("[ {}.5 {} ]", 3),
        ("[ {1} 4{0} ]", 2),
        ("[{}.5 {} 7]", 2),
        ("b' {}.5 {} \\r\\n'", 3),
        ("( {}.5 {} )", 2),
        ("[12:00:0{}] ( 7.5 {} )", 4),
        ("12:00:0{}.100 -> [ 7.5 {} ]", 4),
        ("12:00:0{}.100 -> ({})", 2),
        ("[12:00:0{}]\t{} C", 2),
        ("12:00:0{} acc: [7.5, {}, 3]", 2),
        ("Jan 31 12:00:0{} 2024,{}", 2),
        ('2024-01-01 12:00:0{},{},{{"quality": 1}}', 2),
        ("170000000{},$GPGGA,120000,4807.038,N,01131.000,E,1,08,0.9,{},M,46.9,M,,", 11),
    ],
)
def test_a_number_names_the_field_that_it_did(tmp_path, line, number):
    assert ys(read(tmp_path, lines(line), columns=[str(number)])[0]) == VALUES


@pytest.mark.parametrize(
    ("above", "line"),
    [
        ("", "[2024-01-01 12:00:0{}] 7.5,{}"),
        ("[12:00:00] a;b\n", "[12:00:0{}] 7.5;{}"),
        ("[0.000] a,b\n", "[1.00{}] 7.5,{}"),
        ("", "[1.00{}] {} ok"),
        ("", "acc=(1,2,{}) z={}"),
        ("", "({1})"),
        ("", "12:00:0{}.100 -> ({})"),
        ("t,prefix\n", "{},{}"),
        ("FEA1\n", "{1}"),
        ('<?xml version="1.0"?>\n<log>\n', '<row t="{}" temp="{}" unit="C"/>'),
    ],
)
def test_the_column_that_is_taken_unasked(tmp_path, above, line):
    assert ys(read(tmp_path, above + lines(line))[0]) == VALUES


def test_a_number_that_is_passed_over_is_told_of(tmp_path):
    text = lines("[12:00:0{}] 7.5,{}")
    assert read(tmp_path, text)[1].tally.report() == ["there are numbers in '1' too; --column chooses"]
    assert ys(read(tmp_path, text, Needs(channels=2))[0]) == [[7.5, y] for y in VALUES]


def test_a_bracket_that_counts_is_told_of(tmp_path):
    assert "the first number is column 2" in read(tmp_path, lines("[ {}.5 {} ]"), columns=["2"])[1].tally.report()[0]


def test_sentences_that_are_picked_by_a_field(tmp_path):
    text = lines("$GPGGA,12000{},4807.038,N,01131.000,E,1,08,0.9,{},M,46.9,M,,")
    assert ys(read(tmp_path, text, columns=["10"], where=["1=$GPGGA"])[0]) == VALUES


@pytest.mark.parametrize(
    ("written", "times"),
    [
        ([45000 + k / 64 for k in range(9)], None),
        (["07:00:00", "21:00:00", "07:10:00", "21:05:00", "07:20:00"], [25200, 75600, 112200, 162300, 199200]),
        ([f"Jan 31 12:00:0{k} 2024" for k in range(3)], [utc(f"2024-01-31T12:00:0{k}") for k in range(3)]),
    ],
)
def test_times(tmp_path, written, times):
    assert ts(read(tmp_path, "t,v\n" + "".join(f"{t},1.5\n" for t in written))[0]) == (times or written)
