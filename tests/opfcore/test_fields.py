"""The fields of PSS/E's lines, and their numbers against Python's."""

import math
import random

import numpy as np
import pytest

from opfcore.text.fields import column, numbers, spans, split, table


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("", [""]),
        (" 1 ,2\t3,, ", ["1", "2", "3", "", ""]),
        ("1/2, 'a note", ["1"]),
        ("'A, /B' \"C 'D\",'€ '/ note", ["'A, /B'", '"C \'D"', "'€ '"]),
        ("'O'Neil 1','Kings' X',5' 6", ["'O'Neil 1'", "'Kings' X'", "5'", "6"]),
        ("1,'open, 2 / 3", ["1", "'open, 2 / 3"]),
    ],
)
def test_a_line_is_split_at_commas_and_blanks_outside_quotes(line, fields):
    assert split(line) == fields
    assert [line[begin:end].lstrip() for begin, end in spans(line)] == fields


@pytest.mark.parametrize("letters", ["  ,,'\"/a1\té", " ,'a€", " ,,12.-"])
def test_many_lines_are_split_as_one_is(letters):
    rng = random.Random(3)
    lines = ["".join(rng.choices(letters, k=rng.randrange(12))) for _ in range(1000)]
    rows, (values, filled, longest) = [split(line) for line in lines], table(lines, 4)
    for position in range(4):
        expected = [row[position] if position < len(row) else "" for row in rows]
        assert column(lines, position) == expected
        np.testing.assert_array_equal(values[position], numbers(expected))
    assert filled.tolist() == [
        max((k + 1 for k, field in enumerate(row) if field), default=0) for row in rows
    ]
    assert longest.tolist() == [max(map(len, row)) for row in rows]


def test_numbers_are_pythons_to_the_last_bit():
    rng = random.Random(5)
    sizes = [rng.gauss(0, 1) * 10.0 ** rng.randint(-30, 30) for _ in range(5000)]
    written = [f"{size:.{rng.randrange(20)}{rng.choice('feEg')}}" for size in sizes]
    written += ["-0", "+.5", "5.", "1E5", "9007199254740993", "1e22", "1e23", "1e-400"]
    assert numbers(written).tobytes() == np.array([float(entry) for entry in written]).tobytes()


def test_what_is_no_plain_number_is_left_to_the_caller():
    others = [
        "-",
        ".",
        "1e",
        "1e+",
        "e5",
        "1.2.3",
        "1D3",
        "1_0",
        "nan",
        "'1'",
        "5O",
        "1e99999999999999999999",
    ]
    assert (numbers(others) == math.inf).all() and math.isnan(numbers([""])[0])
