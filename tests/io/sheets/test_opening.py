import sys

import openpyxl
import pytest

from gym_typemating import TooLargeError
from gym_typemating.io.cells import UNCALCULATED
from gym_typemating.io.sheets.opening import open_sheet
from gym_typemating.io.sheets.sheet import Reading

ROWS = [["type", "Größe"], ["é", "7,5"], ["b", "1,5"]]


def rows_of(path, **options):
    return [list(row) for row in open_sheet(path, "table", Reading(**options)).rows()]


def save_book(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("delimiter", "end"), [(";", "\r\n"), ("\t", "\r"), ("|", "\n")])
def test_encodings_delimiters_and_line_ends(tmp_path, encoding, delimiter, end):
    path = tmp_path / "t.csv"
    path.write_bytes(end.join(map(delimiter.join, ROWS)).encode(encoding))
    assert rows_of(path) == ROWS
    assumed = open_sheet(path, "table", Reading()).reading.assumed
    assert ("Windows-1252" in str(assumed)) == (encoding == "cp1252")


def test_another_code_page_can_be_named(tmp_path):
    (path := tmp_path / "t.csv").write_bytes("да,нет".encode("cp1251"))
    assert rows_of(path, encoding="cp1251") == [["да", "нет"]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        ("é,a\n".encode() + b"\xe9,b\n", "line 2: this is not utf-8"),
        (b'a,b\nc,"d\ne,f\n', "stray quote"),
        (b"\xd0\xcf\x11\xe0....", "save it as xlsx or CSV"),
        (b"PK\x03\x04....", "damaged"),
        (b"abcd" + bytes(range(1, 128)) * 9, "not a table"),
    ],
)
def test_a_file_that_cannot_be_read_is_named_with_the_cause(tmp_path, content, message):
    (path := tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(ValueError, match=f"t.csv.*{message}"):
        rows_of(path)


def test_an_overlong_line_is_refused(tmp_path):
    (path := tmp_path / "t.csv").write_bytes(b"1," * 2**20)
    with pytest.raises(TooLargeError, match="line of over"):
        rows_of(path)


def test_the_only_sheet_with_a_table_is_taken_and_two_need_a_name(tmp_path):
    one = save_book(tmp_path / "one.xlsx", Notes=[["read me"]], Data=ROWS)
    assert rows_of(one)[1][:2] == ROWS[1]
    two = save_book(tmp_path / "two.xlsx", Old=ROWS, New=[[1, 2.5], [3, 4]])
    assert rows_of(f"{two}#new")[0][:2] == [1, 2.5]
    with pytest.raises(ValueError, match="'Old', 'New'; name one of them"):
        rows_of(two)


def test_a_formula_without_a_result_is_not_read_as_empty(tmp_path):
    path = save_book(tmp_path / "t.xlsx", Data=[[1, 2], [None, "=A1+1"]])
    assert rows_of(path)[1][:2] == ["", UNCALCULATED]


def test_without_openpyxl_the_extra_is_named(tmp_path, monkeypatch):
    path = save_book(tmp_path / "t.xlsx", Data=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ModuleNotFoundError, match=r"pip install ..\[xlsx\]"):
        rows_of(path)
