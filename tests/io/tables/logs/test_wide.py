import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_typemating.io.sheets.opening import open_sheet
from gym_typemating.io.sheets.sheet import Reading
from gym_typemating.io.tables.labels import Labels
from gym_typemating.io.tables.logs import wide
from gym_typemating.io.tables.logs.opening import open_log

SIDES = Labels("left", ["a", "b"]), Labels("right", ["a", "2"])


def read_log(sheet, keep=False):
    log = open_log(sheet, SIDES)
    log.count((2, 2), keep=keep)
    return log


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None, keep=True):
        (tmp_path / "log.csv").write_text(text.replace("/ ", "\n"), "utf-8")
        return read_log(open_sheet(tmp_path / "log.csv", "log", Reading(columns)), keep)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "left,right/ a,2/ b,a",
        "a,2/ b,a",
        "Left and right halves/ / RIGHT ;Left/ 2,0; A/ ;/  / a;B/ ;/ ;",
        "when,left_type,who,RightType/ 1,a,me,2/ ,,,/ 2,b,,a,late/ Total,2,,2",
        "left time,left,right time,right/ 1,a,1,2/ left time,left,right time,right/ 2,b,2,a",
    ],
)
def test_layouts_give_the_same_periods(read, text):
    log = read(text)
    assert log.arrivals.tolist() == [[0, 1], [1, 0]]
    assert (log.periods, log.first_gap) == (2, None)


@pytest.mark.parametrize(
    "text",
    [
        "left,right/ a,/ ,/ ,2",
        "left,right/ ,/ ,/ a/ / ,/ ,2/ ,/ ,/ ,",
        "left,right/ a,-/ -,-/ none,2",
        "t,left,right/ 1,a,/ ,,/ 2,,/ 3,,2",
    ],
)
def test_empty_cells_are_halves_that_did_not_come(read, text):
    log = read(text)
    assert log.arrivals.tolist() == [[0, -1], [-1, -1], [-1, 1]]
    assert log.periods == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("left,right/ a,a/ a,c", "cell B3: 'c' is not a right type; those are 'a', '2'"),
        ("left,right/ 2,a", "cell A2: .* It is a right type"),
        ("housing,shaft/ a,a", "row 1 has 'housing', 'shaft'.*--columns"),
        ("left id,left type,right/ 1,a,a", "cell B1: the left column may be any of"),
        ("left,right", "no periods"),
    ],
)
def test_errors_name_the_file_the_cell_and_the_cause(read, text, message):
    with pytest.raises(ValueError, match=f"log.csv.*{message}"):
        read(text)


def test_a_log_without_a_header_keeps_a_last_period_in_which_nothing_came(read):
    assert read("/ a,2/ -,-").arrivals.tolist() == [[0, 1], [-1, -1]]


def test_columns_can_be_named(read):
    assert read("Shaft,Housing/ 2,a", "housing,shaft").arrivals.tolist() == [[0, 1]]


def test_labels_that_differ_only_in_spelling_stay_apart():
    labels = Labels("left", ["ab", "AB", "1.1", "1.10"])
    assert [labels.find(cell) for cell in ("AB", "Ab", "1.10", "1,1")] == [1, None, 3, None]


@given(st.lists(st.tuples(st.integers(-1, 1), st.integers(-1, 1)), max_size=30))
def test_a_written_log_is_read_back_across_blocks(read, middle):
    periods = [(0, -1), *middle, (1, 1)]
    rows = [",".join([["a", "b", ""][t], ["a", "2", ""][u]]) for t, u in periods]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wide, "BLOCK_PERIODS", 3)
        log = read("/ ".join(["left,right", *rows, *[","] * 31]))
    np.testing.assert_array_equal(log.arrivals, periods)
    assert log.counts[1].tolist() == [sum(u == each for _, u in periods) for each in (0, 1)]


def test_memory_does_not_grow_with_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(wide, "BLOCK_PERIODS", 512)
    peaks = []
    for rows in (4000, 40_000):
        (tmp_path / "log.csv").write_text("left,right\n" + "a,2\n" * rows)
        sheet = open_sheet(tmp_path / "log.csv", "log", Reading())
        tracemalloc.start()
        assert read_log(sheet).periods == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 36_000
