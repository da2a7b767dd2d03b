import numpy as np
import openpyxl
import pytest

from gym_typemating import Problem, ProblemWarning, create_problem, load_problem

pytestmark = pytest.mark.filterwarnings("error")

VALUES = [["", "groß", "small"], ["groß", 10, 7.5], ["small", 6, 9]]
LOG = [["left", "right"], ["groß", "small"], ["groß", "groß"], ["groß", "small"], ["small", "groß"]]
CLEAN = Problem([[10, 7.5], [6, 9]], [0.75, 0.25], [0.5, 0.5], 0.05)


def create(values=VALUES, arrivals=None, **options):
    reported = []
    if arrivals is None and "left" not in options:
        arrivals = LOG
    return create_problem(
        values, arrivals, holding_cost=0.05, report=reported.append, **options
    ), *reported


def write(path, text, encoding="utf-8"):
    path.write_text(text.replace("/ ", "\n"), encoding)
    return path


def test_clean_tables_give_the_papers_model_and_say_why(tmp_path, capsys):
    problem = create_problem(VALUES, LOG, holding_cost=0.05, out=tmp_path / "line.toml")
    saved = load_problem(tmp_path / "line.toml")
    assert problem == saved == CLEAN
    assert (saved.name, saved.labels) == ("line", ("groß", "small"))
    reported = capsys.readouterr().out
    assert "4 periods" in reported and "left: groß 0.75, small 0.25" in reported
    assert "model: paper, because" in reported


@pytest.mark.parametrize(
    ("options", "reason", "fields"),
    [
        (
            {
                "values": [["", "x", "y", "z"], ["a", 9, 7, 2]],
                "arrivals": [["a", "z"], ["A", "x"], ["a", "y"]],
            },
            "the left side has 1 type and the right 3",
            {"left_labels": ["a"], "right_labels": ["x", "y", "z"], "values": [[9, 7, 2]]},
        ),
        (
            {"values": [["", "x"], ["a", 9]], "arrivals": [["a", "x"]]},
            "different labels",
            {"right_labels": ["x"]},
        ),
        (
            {"values": [["", "small", "groß"], ["groß", 12, 10], ["small", 9, 6]]},
            "inequality 2.2",
            {"values": [[10, 12], [6, 9]], "right_labels": ["groß", "small"]},
        ),
        (
            {"values": [*VALUES[:2], ["small", "x", 9]], "no_fit": 20, "costs": True},
            "inequality 2.1",
            {"values": [[-10, -7.5], [-20, -9]]},
        ),
        (
            {"arrivals": [*LOG, *[["", "small"], ["", ""]] * 2], "buffers": [3, 4]},
            "lack a half (the first: --arrivals, cell A6)",
            {"rates": [0.5, 0.75], "buffers": [3, 4], "left": [0.75, 0.25]},
        ),
        (
            {"left": "groß=1,small=1", "right": "groß=1,small=3", "rates": [1, 0.5]},
            "a rate is below 1",
            {"rates": [1, 0.5], "right": [0.25, 0.75]},
        ),
    ],
)
def test_what_the_papers_model_cannot_hold_gives_a_plant(tmp_path, options, reason, fields):
    problem, summary = create(**options, out=tmp_path / "p.toml")
    saved = load_problem(tmp_path / "p.toml")
    assert saved == problem and saved.model == summary.model == "plant"
    assert reason in summary.reason and {key: saved.to_dict()[key] for key in fields} == fields


def test_likely_mistakes_give_warnings():
    with pytest.warns(ProblemWarning, match="lacks only 1 of 10 halves .*cell B6"):
        create(arrivals=[*LOG, ["small"]])
    with pytest.warns(ProblemWarning, match="--no-fit 0 makes a pair that does not fit better"):
        create([*VALUES[:2], ["small", "x", 9]], no_fit=0, costs=True)


def test_units_and_footnotes_in_a_log_are_not_periods(tmp_path):
    rows = [f"{day},{left},{right}/ " for day, (left, right) in enumerate(LOG[1:])]
    log = write(tmp_path / "l.csv", "".join(["day,left,right/ -,,/ ", *rows, "Exported by Al"]))
    with pytest.warns(ProblemWarning, match="were left out: 2, 7$"):
        assert create(arrivals=log)[0] == CLEAN


def test_types_are_aligned_by_label_in_any_order_and_case(tmp_path):
    values = write(tmp_path / "v.csv", ";SMALL;Groß/ groß;7,5;10/ small;9;6", "cp1252")
    with pytest.warns(ProblemWarning, match="v.csv: line 1 .* Windows-1252 was assumed"):
        assert create(values)[0] == CLEAN


def test_one_workbook_can_hold_both_tables(tmp_path):
    book = openpyxl.Workbook()
    for title, rows in (("Values", VALUES), ("Log", LOG)):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "line.xlsx")
    assert create(f"{path}#Values", f"{path}#Log")[0] == CLEAN


@pytest.mark.parametrize(
    "left",
    ["small=1,groß=3", "Groß: 0,75; small: 0,25", "groß=75%,small=1/4", {"small": 5, "groß": 15}],
)
def test_counts_and_probabilities_inline(left):
    assert create(left=left, right="small=1,groß=1")[0] == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        "small,1/ groß,3",
        "Counts/ type;share/ small;0,25/ groß;0,75/ Total;1",
        "small,groß/ 10,30",
        "n,type/ 10,small/ 30,groß/ Source: us",
        "type,right,left/ small,5,10/ groß,5,30",
        "side,small,groß/ right,5,5/ left,10,30",
    ],
)
def test_counts_and_probabilities_in_a_file(tmp_path, text):
    assert create(left=write(tmp_path / "c.csv", text), right="small=1,groß=1")[0] == CLEAN


@pytest.mark.parametrize("text", ["3/ 1", "0.75,0.25", "count/ 3/ 1", "right,left/ 1,3/ 1,1"])
def test_numbers_without_labels_go_by_position_and_say_so(tmp_path, text):
    with pytest.warns(ProblemWarning, match="c.csv has no labels.*'groß', 'small'"):
        assert create(left=write(tmp_path / "c.csv", text), right="small=1,groß=1")[0] == CLEAN


@pytest.mark.parametrize("start", [0, 1])
def test_a_matrix_without_labels_takes_types_counted_from_0_or_1(start):
    log = np.array([[0, 1], [0, 0], [0, 1], [1, 0]]) + start
    problem, _ = create(CLEAN.values, log)
    assert problem == CLEAN and problem.labels == (str(start), str(start + 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": CLEAN.values}, "'groß' is not a left type.*The matrix has no labels"),
        ({"values": CLEAN.values, "arrivals": [[1, 1]]}, "from 0 or from 1, and both ways fit"),
        ({"values": CLEAN.values, "left": "a=1,b=2", "right": "b=1,a=2"}, "cannot be aligned"),
        ({"arrivals": [["left", "right"], ["small", ""]]}, "no right half"),
        ({"left": "smal=1", "right": "small=1"}, "entry 1: 'smal' .*did you mean 'small'"),
        ({"left": "small=1,SMALL=2", "right": "small=1"}, "given twice"),
        ({"left": "small=0.5,groß=0.2", "right": "small=1"}, "sum to 0.7"),
        ({"left": "small=3,groß=-2", "right": "small=1"}, "entry 2: it is negative"),
        ({"left": "1,2,3", "right": "1,2"}, "3 numbers, but the matrix has 2"),
        ({"left": "counts.csv", "right": "1,2"}, "counts.csv does not exist"),
        ({"values": LOG}, "cell A1: .* list of pairs.*A log goes in --arrivals"),
        ({"left": "1,2"}, "both --left and --right"),
        ({"buffers": [3, 3]}, "--buffers applies only"),
        ({"rates": [0.5, 0.5]}, "a log gives its own rates"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        create(**options, out=tmp_path / "p.toml")
    assert not list(tmp_path.iterdir())


def test_a_file_is_replaced_only_on_request_and_an_input_never(tmp_path):
    out = write(tmp_path / "p.toml", "mine")
    with pytest.raises(ValueError, match="p.toml exists.*--force"):
        create(out=out)
    with pytest.raises(ValueError, match="one of the inputs"):
        create(out, out=out, overwrite=True)
    assert out.read_text() == "mine"
    create(out=out, overwrite=True)
    assert load_problem(out) == CLEAN
