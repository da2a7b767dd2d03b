"""Workbooks whose stored cells are not what a spreadsheet shows."""

import zipfile

import openpyxl
import pytest
import xlsxwriter

from gym_typemating import ProblemWarning, create_problem

pytestmark = pytest.mark.filterwarnings("error")

VALUES = [["", "a", "b"], ["a", 10, 7], ["b", 6, 9]]
LOG = [["left", "right"], ["a", "b"], ["b", "a"]]


def create(values=VALUES, log=LOG, **options):
    return create_problem(values, log, holding_cost=0.05, report=None, **options)


@pytest.fixture
def write(tmp_path):
    """Write rows with XlsxWriter, then merge ranges and make any other change."""

    def write(rows, merged=(), change=lambda book, sheet: None):
        with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
            sheet = book.add_worksheet()
            for cells in merged:
                sheet.merge_range(cells, "")
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
            change(book, sheet)
        return path

    return write


def as_if_calculated(path, calculation=b""):
    """Drop the request to calculate on loading, as a spreadsheet does when it saves."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(b'fullCalcOnLoad="1"', calculation))
    return path


def test_xlsxwriters_placeholder_zero_is_refused(write):
    path = write([VALUES[0], ["a", 10, "=B2-3"], ["b", "=C3-3", 10]])
    with pytest.raises(ValueError, match="cell C2: a formula without a stored result"):
        create(path)


def test_a_placeholder_in_a_log_is_not_type_0(write):
    with pytest.raises(ValueError, match="cell B3: a formula without a stored result"):
        create([[10, 7], [6, 9]], write([["left", "right"], [0, 1], [1, "=A3"]]))


def test_the_rest_of_an_uncalculated_array_formula_is_refused_too(write):
    def add_formula(book, sheet):
        sheet.write_array_formula("A2:B3", "{=D2:E3}")

    # XlsxWriter stores plain zeros in all cells but the first, here a period's number.
    path = write([["day", "left", "right"], ["", "", 0], ["", "", 1]], change=add_formula)
    with pytest.raises(ValueError, match="cell B2: a formula without a stored result"):
        create([[10, 7], [6, 9]], path)


def test_real_results_are_read_and_unused_formulas_do_no_harm(write):
    rows = [[*VALUES[0], "Total"], [*VALUES[1], "=B2+C2"], [*VALUES[2], "=B3+C3"]]
    path = write(rows, change=lambda book, sheet: sheet.write_formula("C2", "=B2-3", None, 7))
    assert create(path) == create()
    path = as_if_calculated(write([VALUES[0], ["a", 10, "=B2-10"], VALUES[2]]))
    assert create(path).values.tolist() == [[10, 0], [6, 9]]


def test_results_that_may_be_stale_give_a_warning(write):
    path = write([VALUES[0], ["a", 10, "=B2-10"], VALUES[2]])
    with pytest.warns(ProblemWarning, match="calculation is manual"):
        create(as_if_calculated(path, b'calcMode="manual" calcOnSave="0"'))


def test_a_merged_cell_in_a_log_is_a_half_in_each_period(write):
    rows = [["left", "right"], ["a", "a"], *[["", "b"]] * 3, ["b", "a"], *[["", "b"]] * 3]
    problem = create(log=write(rows, ["A2:A5", "A6:A9"]))
    assert problem.model == "paper"
    assert (problem.left.tolist(), problem.right.tolist()) == ([0.5, 0.5], [0.25, 0.75])


def test_a_range_may_span_both_sides_and_reach_past_the_last_stored_row(write):
    problem = create(log=write([["left", "right"], ["a", "a"], ["b"]], ["A3:B5"]))
    assert problem.left.tolist() == problem.right.tolist() == [0.25, 0.75]


@pytest.mark.parametrize("no_fit", [None, 0])
def test_a_merged_value_fills_its_range(write, no_fit):
    rows = [["Values"], ["", "a", "b"], ["a", 9], ["b", 6, 9], ["Source: us"]]
    problem = create(write(rows, ["A1:C1", "B3:C3", "A5:C5"]), no_fit=no_fit)
    assert problem.values.tolist() == [[9, 9], [6, 9]]


def test_openpyxls_merged_cells_are_filled_too(tmp_path):
    book = openpyxl.Workbook()
    for row in VALUES:
        book.active.append(row)
    book.active.merge_cells("C2:C3")
    book.save(tmp_path / "v.xlsx")
    assert create(tmp_path / "v.xlsx", no_fit=0).values.tolist() == [[10, 7], [6, 7]]


def test_cells_merged_only_to_make_them_larger_add_no_types(write):
    path = write(
        [["", "a", "", "b"], ["a", 10, "", 7], ["b", 6, "", 9]], ["B1:C1", "B2:C2", "B3:C3"]
    )
    assert create(path) == create()


def test_a_label_merged_over_two_rows_of_values_is_refused(write):
    with pytest.raises(ValueError, match="cell A3: this row has no label"):
        create(write([VALUES[0], VALUES[1], ["", 6, 9]], ["A2:A3"]))


def test_a_logs_merged_title_and_footnote_are_not_periods(write):
    rows = [["Our log"], ["day", "left", "right"], [1, "a", "b"], [2, "b", "a"], ["By Al"]]
    with pytest.warns(ProblemWarning, match="were left out: 5$"):
        assert create(log=write(rows, ["A1:C1", "A5:C5"])) == create()


def test_a_merged_count_gives_a_warning(write):
    path = write([["type", "count"], ["a", 30], ["b"]], ["B2:B3"])
    with pytest.warns(ProblemWarning, match="taken for each of them"):
        assert create(log=None, left=path, right="a=1,b=1") == create()


def test_hidden_rows_are_read_with_a_warning(write):
    path = write(LOG, change=lambda book, sheet: sheet.set_row(2, options={"hidden": True}))
    with pytest.warns(ProblemWarning, match="hidden rows and columns were read too"):
        assert create(log=path) == create()
