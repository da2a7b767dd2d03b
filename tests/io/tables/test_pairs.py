"""Tables of values with a row for each pair."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_typemating.io.sheets.opening import open_sheet
from gym_typemating.io.sheets.sheet import Reading
from gym_typemating.io.tables.draft import draft_from_table

AB = [("a", "b")] * 2
BODY = "a,a,10/ a,b,7.5/ b,a,6/ b,b,9"
NUMBERED = "1,1,10/ 1,2,7.5/ 2,1,6/ 2,2,9"
DEFAULTS = {"layout": None, "costs": False, "no_fit": None, "transpose": False}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "v.csv").write_text(text.replace("/ ", "\n"), "utf-8")
        return draft_from_table(
            open_sheet(tmp_path / "v.csv", "values", Reading()), **DEFAULTS | options
        )

    return read


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("left,right,value/ " + BODY, AB),
        ("left,right,value/ " + NUMBERED, [("1", "2")] * 2),
        ("left,right,value/ 10,10,9/ 10,9,6/ 9,10,7.5/ 9,9.0,10", [("9", "10")] * 2),
        (",left,right,value/ 0,a,a,10/ 1,a,b,7.5/ 2,b,a,6/ 3,b,b,9", AB),
        ("Title/ Value;Right;Left/ EUR;;/ 10;a;a/ 7,5;b;A/ ;;/ 6;a;b/ 9;b;b/ 32,5;;Total", AB),
        ("left_type,right_type,euros/ " + BODY + "/ a,a,10.0/ Source: us", AB),
        ("left,right,n,profit/ a,a,1,10/ a,b,1,7.5/ b,a,2,6/ b,b,3,9", AB),
        (",left,right/ left,10,7.5/ right,6,9", [("left", "right")] * 2),
        ("type,left,right/ a,10,7.5/ b,6,9", [("a", "b"), ("left", "right")]),
    ],
)
def test_layouts_give_the_same_values(read, text, labels):
    draft = read(text)
    assert (draft.values.tolist(), draft.labels) == ([[10, 7.5], [6, 9]], labels)


@given(st.integers(1, 12), st.integers(1, 4), st.randoms())
def test_a_shuffled_list_gives_back_its_matrix(rows, columns, random):
    values = np.array([[random.uniform(-9, 9) for _ in range(columns)] for _ in range(rows)])
    pairs = [[*pair, value] for pair, value in np.ndenumerate(values)]
    random.shuffle(pairs)
    sheet = open_sheet([["left", "right", "value"], *pairs], "values", Reading())
    np.testing.assert_array_equal(draft_from_table(sheet, **DEFAULTS).values, values)


def test_pairs_that_are_absent_or_marked_take_no_fit(read):
    text = "left,right,value/ a,a,10/ b,a,x/ b,b,9"
    assert read(text, no_fit=-1).values.tolist() == [[10, -1], [-1, 9]]
    with pytest.raises(ValueError, match="2 of its 4 pairs.*left 'a', right 'b'.*--no-fit"):
        read(text)


@pytest.mark.parametrize("text", [NUMBERED, BODY, "bore,shaft,euros/ " + NUMBERED])
def test_without_those_headings_the_layout_must_be_given(read, text):
    with pytest.raises(ValueError, match="--values-layout matrix or --values-layout pairs"):
        read(text)
    assert read(text, layout="pairs").values.tolist() == [[10, 7.5], [6, 9]]


def test_the_same_numbers_can_be_read_as_a_matrix(read):
    assert read(NUMBERED, layout="matrix").values.shape == (4, 3)


def test_a_matrix_may_have_the_types_left_centre_and_right(read):
    draft = read("bin,left,centre,right/ a,10,7,4/ b,7,10,7/ c,4,7,10")
    assert draft.values.tolist() == [[10, 7, 4], [7, 10, 7], [4, 7, 10]]


def test_a_column_of_costs_needs_the_costs_flag(read):
    assert "give --costs" in read("left,right,cost/ " + BODY).reading.assumed[0]
    draft = read("left,right,cost/ " + BODY, costs=True, transpose=True)
    assert (draft.values.tolist(), draft.reading.assumed) == ([[-10, -6], [-7.5, -9]], [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("left,right,value/ a,a,1/ a,a,2", "C3: the pair 'a', 'a' has the value '2' here.*row 2"),
        ("left,right,value/ a,a,1/ ,b,2", "A3: this pair needs a type"),
        ("left,right,value/ a,a,1/ a,b,high", "C3: 'high' is not a number"),
        ("left,right,value,cost/ a,a,1,2", "may be in any of the columns 'value', 'cost'"),
        ("left,right,value", "has no values"),
        ("bore,shaft,euros/ 20,20,1/ 20,21,2/ 21,20,3/ 21,21,4", "give --values-layout pairs"),
    ],
)
def test_errors_name_the_cell_and_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, no_fit=0)
