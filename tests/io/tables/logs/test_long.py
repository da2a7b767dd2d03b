"""Logs with a row for each half."""

import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_typemating import Problem, ProblemWarning, TooLargeError, create_problem, read_arrivals
from gym_typemating.io.tables.logs import long

pytestmark = pytest.mark.filterwarnings("error")

VALUES = [["", "a", "r"], ["a", 10, 7], ["r", 6, 9]]
TIMED = Problem([[10, 7], [6, 9]], [0.5] * 2, [0.5] * 2, 1, labels=["a", "r"], rates=[0.5] * 2)
HEADER = "time,side,type/ "


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "log.csv").write_text(text.replace("/ ", "\n"), "utf-8")
        return read_arrivals(tmp_path / "log.csv", TIMED, **options).tolist()

    return read


def two_periods(first, second):
    return f"{second},left,r/ {first},right,r/ {first},left,a/ {second},right,a"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + two_periods(1, 2),
        HEADER + two_periods(9.5, 10),
        HEADER + two_periods(1_700_000_000_000_000_001, 1_700_000_000_000_000_002),
        HEADER + two_periods("2024-03-01 9:59:59.5", "2024-03-01T10:00"),
        HEADER + two_periods("2024-10-27 02:30+02:00", "2024-10-27 02:10+01:00"),
        "Our log/ / Side;Type;Period/ L;a;0,5/ R;r;0,5/ ;;/ L;r;1/ Side;Type;Period/ R;a;1",
        ",time,variable,value/ 0,1,left,a/ 1,2,left,r/ 2,1,right,r/ 3,2,right,a",
        "id,created time,side,who,grade/ 1,1,left,Al,a/ 2,1,right,Al,r/ 3,2,left,,r/ 4,2,right,,a",
        "date,time,side,type/ 2024-03-02,0:10,left,r/ 2024-03-02,0:10,right,a/ "
        "2024-03-01,23:50,left,a/ 2024-03-01,23:50,right,r",
    ],
)
def test_layouts_and_kinds_of_time_give_the_same_periods(read, text):
    assert read(text) == [[0, 1], [1, 0]]


@given(st.lists(st.tuples(st.integers(-1, 1), st.integers(-1, 1)), max_size=20), st.randoms())
def test_a_shuffled_long_log_equals_the_wide_one(middle, random):
    periods = [(0, -1), (1, 0), *middle, (1, 1)]
    rows = [
        [100 + time, side, "ar"[kind]]
        for time, period in enumerate(periods)
        for side, kind in zip(("left", "right"), period, strict=True)
        if kind >= 0
    ]
    random.shuffle(rows)
    log = [["time", "side", "type"], *rows]
    wide = [["left", "right"], *([["a", "r", ""][kind] for kind in each] for each in periods)]
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(long, "BLOCK_PERIODS", 3)
        assert read_arrivals(log, TIMED).tolist() == [list(period) for period in periods]
        options = {"holding_cost": 1, "report": None}
        assert create_problem(VALUES, log, **options) == create_problem(VALUES, wide, **options)


def test_columns_and_sides_can_be_named(read):
    text = "Zeit,Teil,Klasse/ 1,Welle,r/ 1,Ring,a"
    assert read(text, columns="zeit,teil=ring/welle,klasse") == [[0, 1]]
    with pytest.raises(ValueError, match="cell B2: the side is 'Welle'.*SIDE=LEFT/RIGHT"):
        read(text, columns="zeit,teil,klasse")


def test_skipped_times_are_empty_periods_if_some_period_lacks_a_half(read):
    text = HEADER + "10,left,a/ 20,right,r/ 40,left,r/ 40,right,"
    with pytest.warns(ProblemWarning, match="taken as 10, .* 4 periods, 1 of them.*--time-step"):
        assert read(text) == [[0, -1], [-1, 1], [-1, -1], [1, -1]]
    assert read(text, time_step=20) == [[0, 1], [1, -1]]


def test_skipped_times_between_complete_periods_are_left_out_with_a_warning(read):
    text = HEADER + two_periods(1, 2) + "/ 4,left,a/ 4,right,a"
    with pytest.warns(ProblemWarning, match="unevenly spaced.*--time-step"):
        assert read(text) == [[0, 1], [1, 0], [0, 0]]
    assert read(text, time_step="1") == [[0, 1], [1, 0], [-1, -1], [0, 0]]


def test_irregular_timestamps_need_a_time_step(read):
    text = HEADER + "08:00:00.1,left,a/ 08:00:03.217,right,r/ 08:00:21,right,a/ 08:00:31,left,r"
    with pytest.raises(ValueError, match="irregular times.*--time-step order"):
        read(text)
    assert read(text, time_step=10) == [[0, 1], [-1, -1], [-1, 0], [1, -1]]
    assert read(text, time_step="order") == [[0, 1], [1, 0]]


def test_a_fractional_time_step_puts_each_multiple_in_its_own_period(read):
    text = HEADER + "/ ".join(f"{n / 3},left,a/ {n / 3},right,r" for n in range(30))
    assert read(text, time_step="1/3") == [[0, 1]] * 30


def test_without_times_the_halves_are_paired_in_order(read):
    with pytest.warns(ProblemWarning) as caught:
        assert read("side,type/ left,a/ left,r/ right,r/ left,a/ right,a") == [[0, 1], [1, 0]]
    assert "no column of times" in str(caught[0].message)
    assert "last 1 row of the left side had no partner" in str(caught[1].message)


def test_dates_in_a_local_format_are_taken_in_the_files_order(read):
    with pytest.warns(ProblemWarning, match="order of first appearance"):
        assert read(HEADER + two_periods("1/2/2024", "2/1/2024")) == [[1, 0], [0, 1]]


def test_a_log_with_both_forms_headings_is_read_as_wide_and_says_so(read):
    text = "time,left,right,side,type/ 1,a,r,left,r/ 1,r,a,right,r"
    with pytest.warns(ProblemWarning, match="also has a column of sides. --columns decides"):
        assert read(text) == [[0, 1], [1, 0]]
    assert read(text, columns="left,right") == [[0, 1], [1, 0]]
    assert read(text, columns="time,side,type") == [[1, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "Side,front/ left,right/ a,r/ r,a",
        "left,right,side/ a,r,front/ r,a,back",
        "Exported,2024/ left,right/ a,r/ r,a",
    ],
)
def test_the_word_side_or_a_title_does_not_make_a_wide_log_long(read, text):
    assert read(text) == [[0, 1], [1, 0]]


def test_units_and_footnotes_are_left_out(read):
    with pytest.warns(ProblemWarning, match="were left out: 2, 7, 8"):
        assert read(f"{HEADER}s,,-/ {two_periods(1, 2)}/ Total,,4/ Exported in 2024") == [
            [0, 1],
            [1, 0],
        ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1,left,a/ 1,right,a/ 1,left,r", {}, "A4: this left half .* row 2.*--time-step order"),
        ("1,left,a/ 1,right,a/ 2,right,r", {"time_step": 5}, "A4: this right half is in the same"),
        ("1,left,a/ 1,right,c", {}, "C3: 'c' is not a right type"),
        ("1,left,a/ 1,,a", {}, "B3: the side is ''"),
        ("1,left,a/ ,right,a", {}, "A3: this half has no time"),
        ("1,left,a/ soon,right,a", {}, "A3: 'soon' is not a number"),
        ("2024-03-01,left,a/ 2024-02-30,right,a", {}, "A3: '2024-02-30' is not a time"),
        ("2024-03-01,left,a/ 2024-03-01 08:00Z,right,a", {}, "A3: some times have a time zone"),
        ("23:59,left,a/ 23:59,right,a/ 00:01,left,a", {}, "A4: .* may be on the next day"),
        ("1,left,a/ 2,left,a", {}, "no right half"),
        ("", {}, "no left half"),
        ("x,left,a/ x,right,a", {"time_step": 1}, "needs a column of times"),
        ("0,left,a/ 1e12,right,a", {"time_step": 1}, "--time-step 1 is too short"),
        ("1,left,a/ 1,right,a", {"time_step": "5 min"}, "--time-step must be"),
        ("1,left,a/ 1,right,a", {"columns": "when,side,type"}, "no row has each of the headings"),
    ],
)
def test_errors_name_the_cell_and_the_cause(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(HEADER + text, **options)


@pytest.mark.parametrize("header", ["start time,side,end time,type", "time,side,before,after"])
def test_columns_that_cannot_be_told_apart_must_be_named(read, header):
    with pytest.raises(ValueError, match="may be in any of the columns.*--columns TIME,SIDE,TYPE"):
        read(f"{header}/ 1,left,a,a/ 1,right,r,r")


def test_a_wide_log_takes_no_time_step(read):
    with pytest.raises(ValueError, match="--time-step is for a row for each half"):
        read("left,right/ a,a", time_step=1)


def test_the_number_of_rows_is_limited(read, monkeypatch):
    monkeypatch.setattr(long, "MAX_LONG_ROWS", 3)
    with pytest.raises(TooLargeError, match="may have 3 rows"):
        read(HEADER + two_periods(1, 2))
