import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_typemating.io.sheets.sheet import Reading, Sheet


def read(*cells, stated=None, implied=None):
    sheet = Sheet("table", Reading(decimal=stated), [cells].__iter__, "", implied)
    return sheet.numbers({(0, column): cell for column, cell in enumerate(cells)})


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        (" 7,5 ", 7.5),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1\xa0234,5", 1234.5),
        ("1'234", 1234),
        ("0,125", 0.125),
        ("\u22124", -4),
        ("(4.5)", -4.5),
        ("4-", -4),
        ("-$3", -3),
        ("3,5 €", 3.5),
        ("1,5E-02", 0.015),
        ("25%", 0.25),
        ("1/4", 0.25),
        ("\uff11\uff12", 12),
    ],
)
def test_spellings_of_a_number(cell, number):
    assert read(cell) == [number]


@pytest.mark.parametrize(
    "cell", ["1 2", "1,2,3", "10²", "1½", "1/0", "3-4", "--1", "1_0", "1/2/24"]
)
def test_what_only_resembles_a_number_is_refused(cell):
    with pytest.raises(ValueError, match="cell A1: .* is not a number"):
        read(cell)


def test_three_decimals_are_settled_by_another_cell_the_format_or_the_user():
    assert read("1.234", "7,5") == [1234, 7.5]
    assert read("1.234", "7.5") == [1.234, 7.5]
    assert read("1.234", implied=".") == [1.234]
    assert read("1,234", stated=",") == [1.234]
    with pytest.raises(ValueError, match="cell B1: '1.234' may be 1.234 or 1234; give --decimal"):
        read("3", "1.234")
    with pytest.raises(ValueError, match="may be 1234 or 1.234"):
        read("1,234", implied=".")
    with pytest.raises(ValueError, match="cell B1: '7,5' .* decimal point, as in .*A1"):
        read("7.5", "7,5")


@given(st.floats(-1e99, 1e99))
def test_any_float_is_read_back_under_either_mark(number):
    assert read(repr(number), stated=".") == [number]
    assert read(repr(number).replace(".", ","), stated=",") == [number]
