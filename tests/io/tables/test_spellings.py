"""Each kind of table gives one problem, however a person or a spreadsheet saved it."""

import csv
import io
import tempfile
import warnings
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_typemating import create_problem

EXPECTED = [[[1010.5, 7.25], [-6, 9]], [0.75, 0.25], [0.5, 0.5]]
MATRIX = [["type", "é", "b"], ["é", 1010.5, 7.25], ["b", -6, 9]]
PAIRS = [["é", "é", 1010.5], ["é", "b", 7.25], ["b", "é", -6], ["b", "b", 9]]
SIDES = ["left", "right"]
TYPES = [["é", "b"], ["é", "é"], ["é", "b"], ["b", "é"]]
SIZES = [[73.5, 74.25], [73.75, 73.5], [73.25, 74.5], [74.5, 73.25]]


def long_form(periods, heading):
    halves = [(t, *half) for t, row in enumerate(periods) for half in zip(SIDES, row, strict=True)]
    return [["time", "side", heading], *map(list, halves)]


# The argument that takes the table, the table, and any other arguments.
TABLES = {
    "matrix": ("values", MATRIX, {}),
    "pairs": ("values", [[*SIDES, "value"], *PAIRS], {}),
    "wide log": ("arrivals", [SIDES, *TYPES], {}),
    "long log": ("arrivals", long_form(TYPES, "type"), {}),
    "wide measurements": ("arrivals", [SIDES, *SIZES], {"edges": [74]}),
    "long measurements": ("arrivals", long_form(SIZES, "diameter"), {"edges": [74]}),
    "counts": ("left", [["type", "n"], ["é", 30], ["b", 10]], {"arrivals": None, "right": [1, 1]}),
}


def each_cell(kind, change):
    return lambda rows: [[change(x) if isinstance(x, kind) else x for x in row] for row in rows]


EDITS = {
    "capitals": each_cell(str, str.upper),
    "decomposed accents": each_cell(str, lambda text: text.replace("é", "e\u0301")),
    "decimal commas": each_cell(float, lambda number: str(number).replace(".", ",")),
    "thousands": each_cell(float, "{:,}".format),
    "exponents": each_cell(float, "{:E}".format),
    "padding": each_cell(object, " {}\xa0".format),
    "empty first column": lambda rows: [["", *row] for row in rows],
    "empty last columns": lambda rows: [[*row, "", ""] for row in rows],
    "empty lines": lambda rows: [each for row in rows for each in ([], row)],
    "empty last rows": lambda rows: [*rows, *[[""] * len(rows[0])] * 3],
    "title": lambda rows: [["Line three"], [], *rows],
}
FORMATS = st.tuples(
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)


def create(kind, path):
    argument, _, options = TABLES[kind]
    tables = {"values": MATRIX, "arrivals": [SIDES, *TYPES], argument: path} | options
    with warnings.catch_warnings(action="ignore"):
        problem = create_problem(**tables, holding_cost=0.05, report=None)
    return [each.tolist() for each in (problem.values, problem.left, problem.right)]


@pytest.mark.parametrize("kind", TABLES)
@settings(max_examples=40, derandomize=True)
@given(edits=st.sets(st.sampled_from(list(EDITS)), max_size=3), file_format=FORMATS)
def test_a_text_file_reads_the_same_in_any_dialect(kind, edits, file_format):
    delimiter, end, quoting, encoding = file_format
    rows = TABLES[kind][1]
    for name in filter(edits.__contains__, EDITS):
        rows = EDITS[name](rows)
    text = io.StringIO(newline="")
    csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(rows)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table.csv")).write_bytes(text.getvalue().encode(encoding))
        assert create(kind, path) == EXPECTED


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("edit", ["decimal commas", "empty first column", "title"])
def test_a_workbook_reads_as_the_text_file_does(tmp_path, kind, edit):
    book = openpyxl.Workbook()
    for row in EDITS[edit](TABLES[kind][1]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert create(kind, tmp_path / "table.xlsx") == EXPECTED
