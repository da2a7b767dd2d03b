import numpy as np
import pytest

from gym_typemating import TooLargeError
from gym_typemating.io.sheets.opening import open_sheet
from gym_typemating.io.sheets.sheet import Reading
from gym_typemating.io.tables.matrix import read_matrix

AB = ("a", "b")
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, allow_no_fit=False):
        (tmp_path / "v.csv").write_text(text.replace("/ ", "\n"), "utf-8")
        return read_matrix(open_sheet(tmp_path / "v.csv", "values", Reading()), allow_no_fit)

    return read


@pytest.mark.parametrize("allow_no_fit", [False, True])
@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("10,7.5/ 6,9", None, None),
        ("10 7.5/ 6  9", None, None),
        ("10;7,5/ 6,0;9", None, None),
        ("Our values/ / 10,7.5/ 6,9", None, None),
        (",a,b/ a,10,7.5/ b,6,9", AB, AB),
        ("sep=;/ ;a;b/ a;10;7,5/ b;6;9", AB, AB),
        ("Values, in euros;;/ ;;/ ;a;b/ a;10;7,5/ ;;/ b;6;9/ ;;", AB, AB),
        ("Exported,2024/ By,me/ housing,a,b/ a,10,7.5/ b,6,9", AB, AB),
        ("Title/ ,,,a,,b/ ,a,,10,,7.5/ ,b,,6,,9/ Source: us", AB, AB),
        (" , a , b / a , 10 , 7.5 /  b,6,9", AB, AB),
        (",a,b,Total,Remarks/ a,10,7.5,17.5,ok/ b,6,9,15,/ Total,16,16.5,32.5,", AB, AB),
        (",Right,/ ,a,b/ ,EUR,EUR/ a,10,7.5/ b,6,9", AB, AB),
        (",,Right,/ ,,a,b/ Left,a,10,7.5/ ,b,6,9", AB, AB),
        ("a,b,type/ 10,7.5,a/ 6,9,b", AB, AB),
        ("a,b/ a,10,7.5/ b,6,9", AB, AB),
        ("a,b/ 10,7.5/ 6,9", None, AB),
        ("a,10,7.5/ b,6,9", AB, None),
        ("Title/ bore,20,21/ 20,10,7.5/ 21,6,9", ("20", "21"), ("20", "21")),
        ("By,me/ type,1,2/ a,10,7.5/ b,6,9", AB, ("1", "2")),
        ("size,a,b/ 1,10,7.5/ 2,6,9", ("1", "2"), AB),
        (",x,y/ x,10,7.5/ y,6,9", ("x", "y"), ("x", "y")),
        ("Title/ type,X,no/ X,10,7.5/ no,6,9", ("X", "no"), ("X", "no")),
        (",1,XL/ 1,10,7.5/ XL,6,9", ("1", "XL"), ("1", "XL")),
        ("type a,type b/ 10,7.5/ 6,9", None, ("type a", "type b")),
    ],
)
def test_layouts_give_the_same_matrix(read, text, rows, columns, allow_no_fit):
    matrix = read(text, allow_no_fit)
    assert matrix.values.tolist() == [[10, 7.5], [6, 9]]
    assert (matrix.rows, matrix.columns) == (rows, columns)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (",a,b/ a,10,/ b,X,9", [[10, NAN], [NAN, 9]]),
        (",a,b/ a,10,/ b,,", [[10, NAN], [NAN, NAN]]),
        ("10,,/ 1,2,3/ ,,9", [[10, NAN, NAN], [1, 2, 3], [NAN, NAN, 9]]),
        ("x,3/ 4,n/a", [[NAN, 3], [4, NAN]]),
        ("a,5,/ b,1,2", [[5, NAN], [1, 2]]),
        ("10", [[10]]),
        (",a/ a,10", [[10]]),
        (",p,q,r/ a,1,2,3", [[1, 2, 3]]),
    ],
)
def test_pairs_that_do_not_fit_and_small_matrices(read, text, values):
    np.testing.assert_array_equal(read(text, allow_no_fit=True).values, values)


@pytest.mark.parametrize(
    ("text", "allow_no_fit", "message"),
    [
        (",a,b/ a,10,/ b,6,9", False, "cell C2 is empty.*--no-fit"),
        (",a,b/ a,10,x/ b,6,9", False, "cell C2 holds 'x'.*--no-fit"),
        (",a,b/ a,10,about 7/ b,6,9", True, "cell C2: 'about 7' is not a number"),
        (",a,b/ a,10,#REF!/ b,6,#REF!", True, "cell C2: '#REF!' is not a number"),
        ("10,7o/ 6,9", True, "cell B1: '7o' is not a number"),
        (",a,a/ a,1,2/ b,3,4", False, "cell C1: the label 'a' is also in .*B1"),
        (",a,,c/ a,1,2,3/ b,4,5,6", True, "cell C1: this column has no label"),
        (",a,b/ a,1,2/ ,3,4", False, "cell A3: this row has no label"),
        (",1,2/ 1,10,7/ 2,6,9", True, "cell A1: this cell may be a pair"),
        ("0,1/ 10,7/ 6,9", False, "cell A1: the row .* may number the types"),
        ("p,q,r,s/ 1,2,3,4/ 4,5,6,7", False, "cell A1: column A may hold labels or values"),
        (";a;b/ a;1.250;7/ b;6;9", False, "cell B2: '1.250' may be 1.25 or 1250"),
        (",a,b", False, "no matrix"),
    ],
)
def test_errors_and_ambiguities_name_the_file_the_cell_and_the_cause(
    read, text, allow_no_fit, message
):
    with pytest.raises(ValueError, match=f"v.csv.*{message}"):
        read(text, allow_no_fit)


def test_what_is_left_out_is_quote_list(read):
    matrix = read("Title/ ,a,b,Notes/ a,10,7,ok/ b,6,9,ok/ Sum,16,16,")
    assert matrix.left_out == ("row 1", "row 5", "column D")


def test_a_log_given_as_the_matrix_is_refused_before_it_is_loaded(read):
    with pytest.raises(TooLargeError, match="1,024 types"):
        read("1,2/ " * 5000)
