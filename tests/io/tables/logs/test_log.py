"""From a log of measurements to a problem, and back to its arrivals."""

import tracemalloc
import warnings
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_typemating import ProblemWarning, create_problem, load_problem, read_arrivals
from gym_typemating.io.sheets.opening import open_sheet
from gym_typemating.io.sheets.sheet import Reading
from gym_typemating.io.tables import measurements
from gym_typemating.io.tables.logs import wide
from gym_typemating.io.tables.logs.opening import open_log

pytestmark = pytest.mark.filterwarnings("error")

LOG = [["left", "right"], [74.03, 74.002], [73.992, 73.98], [73.99, 74.01], [73.97, 74.0]]
TYPES = [[2, 1], [1, 0], [1, 2], [0, 1]]
MEANS = np.array([73.975, 73.996, 74.02])
VALUES = 10 - 100 * np.abs(MEANS[:, None] - MEANS)
EDGES = (73.99, 74.01)


def create(log=LOG, **options):
    family = {} if "values" in options else {"family": "tolerance", "best": 10, "slope": 100}
    edges = {} if "bins" in options else {"edges": EDGES}
    return create_problem(arrivals=log, holding_cost=0.05, report=None, **family | edges | options)


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "log.csv").write_text(text.replace("/ ", "\n"), "utf-8")
        return tmp_path / "log.csv"

    return write


def test_measurements_give_a_problem_that_replays_them(tmp_path):
    create(out=tmp_path / "p.toml")
    problem = load_problem(tmp_path / "p.toml")
    assert (problem.model, problem.edges) == ("paper", EDGES)
    assert problem.labels == ("<73.99", "73.99..74.01", ">=74.01")
    assert problem.left.tolist() == problem.right.tolist() == [0.25, 0.5, 0.25]
    assert problem.values == pytest.approx(VALUES)
    assert read_arrivals(LOG, problem).tolist() == TYPES


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), min_size=1, max_size=20))
def test_types_and_values_agree_with_a_direct_calculation(rows):
    rows, edges = [(-9, 9), (9, -9), (0, 1), *rows], [-1, 3]
    with warnings.catch_warnings(action="ignore"):
        problem = create([LOG[0], *rows], edges=edges, slope=0.5)
        arrivals = read_arrivals([LOG[0], *rows], problem)
    types = [[sum(x >= edge for edge in edges) for x in row] for row in rows]
    means = [fmean(np.array(rows)[np.array(types) == t]) for t in range(3)]
    assert problem.values.flat[:] == pytest.approx(
        [10 - abs(a - b) / 2 for a in means for b in means]
    )
    assert problem.right == pytest.approx([fmean(u == t for _, u in types) for t in range(3)])
    assert problem.model == "paper"
    assert arrivals.tolist() == types


@pytest.mark.parametrize(
    "text",
    [
        "left,right/ 74.030,74.002/ 73.992,73.980/ 73.990,74.010/ 73.970,74.000",
        "left;right/ 74,03;74,002/ 73,992;73,98/ 73,99;74,01/ 73,97;74",
        "Left (mm),Right (mm)/ mm,mm/ 74.03,74.002/ 73.992,73.98/ 73.99,74.01/ 73.97,7.4e1",
        "left,right/ 74.03 mm,74.002mm/ 73.992 mm,73.98 mm/ 73.99 mm,74.01 MM/ 73.97 mm,74 mm",
        ",left,right/ 0,74.03,74.002/ 1,73.992,73.98/ 2,73.99,74.01/ 3,73.97,74.0",
        "left,right,note/ 74.03,74.002,/ 73.992,73.98,again/ 73.99,74.01,/ 73.97,74,",
        "who,left,right/ Al,74.03,74.002/ Max,73.992,73.98/ Al,73.99,74.01/ Max,73.97,74",
        "time,side,diameter/ 1,left,74.03/ 1,right,74.002/ 2,right,73.98/ 2,left,73.992/ "
        "4,left,73.97/ 4,right,74/ 3,left,73.99/ 3,right,74.01",
    ],
)
def test_ways_of_writing_the_log(write, text):
    problem = create(write(text))
    assert problem.values == pytest.approx(VALUES)
    assert read_arrivals(write(text), problem).tolist() == TYPES


def test_three_decimals_after_a_comma_are_settled_by_the_edges_or_the_user(write):
    log = write("left;right/ 74,030;74,002/ 73,992;73,980/ 73,990;74,010/ 73,970;74,000")
    with pytest.warns(ProblemWarning, match="'74,030' was read as 74.03.*--decimal"):
        assert read_arrivals(log, create()).tolist() == TYPES
    with pytest.raises(ValueError, match="cell A2: '74,030' may be 74030 or 74.03; give --decimal"):
        create(log, bins=2)
    assert create(log, bins=2, decimal="comma") == create(bins=2)
    assert read_arrivals(log, create(), decimal="comma").tolist() == TYPES


@pytest.mark.parametrize(
    "captions", [["1", "2", "3", "4", "Mittel", "Max"], [*[""] * 4, "Mean", "SD"]]
)
def test_statistics_below_the_log_are_not_halves(captions):
    rows = [
        [caption, *row] for caption, row in zip(captions, [*LOG[1:], *[[74, 74]] * 2], strict=True)
    ]
    with pytest.warns(ProblemWarning, match="were left out: 6, 7"):
        assert create([["", *LOG[0]], *rows]) == create()


def test_a_statistic_of_one_side_is_not_a_period_that_lacks_a_half():
    rows = [["", *LOG[0]], *([number, *row] for number, row in enumerate(LOG[1:])), ["Max", 74, ""]]
    with pytest.warns(ProblemWarning, match="were left out: 6"):
        assert create(rows) == create()
        assert read_arrivals(rows, create()).tolist() == TYPES


def test_a_float32_measurement_on_an_edge_stays_on_it():
    assert read_arrivals(np.array(LOG[1:], dtype=np.float32), create()).tolist() == TYPES


def test_a_data_frames_index_may_hold_the_times_or_the_pairs():
    pandas = pytest.importorskip("pandas")
    log = pandas.DataFrame(LOG[1:], columns=LOG[0]).assign(time=range(4))
    log = log.melt("time", var_name="side")[::-1]
    values = pandas.DataFrame(VALUES).rename_axis(index="left", columns="right").stack()
    for index in ("time", ["time", "side"]):
        problem = create(log.set_index(index), values=values.to_frame("value"))
        assert problem.values == pytest.approx(VALUES)
        assert read_arrivals(log.set_index(index), problem).tolist() == TYPES


def test_an_empty_cell_is_a_missing_half_but_minus_one_is_a_measurement():
    log = [LOG[0], [-1, 1], [None, -1], [1, float("nan")], ["-", 1]]
    problem = create(log, edges=[0], slope=1)
    assert problem.rates == (0.5, 0.75)
    assert read_arrivals(log, problem).tolist() == [[0, 1], [-1, 0], [1, -1], [-1, 1]]


def test_an_empty_type_is_kept_at_the_middle_of_its_range():
    with pytest.warns(ProblemWarning) as caught:
        problem = create(edges=[73.9, 73.99, 74.004, 74.006])
    assert "no measurement is of type '<73.9', '74.004..74.006'" in str(caught[0].message)
    assert problem.left.tolist() == [0, 0.25, 0.5, 0, 0.25]
    assert problem.values[0, 3] == pytest.approx(10 - 100 * (74.005 - 73.9))


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ([*LOG, [74, 740.02]], {}, "reach 740.02, far from their median"),
        ([*LOG, [0, 74]], {}, "reach 0, far"),
        (LOG, {"edges": [73990, 74010]}, "are of one type; check that the edges"),
        ([LOG[0], *[[74.0, 73.9], [74.1, 73.8]] * 3], {"edges": [73.95]}, "do not overlap"),
        ([LOG[0], *[[74, 74]] * 4, [73.9, 74.1]], {"bins": 3}, "from 1 to 8 halves"),
    ],
)
def test_suspicious_data_give_a_warning(log, options, message):
    with pytest.warns(ProblemWarning) as caught:
        create(log, **options)
    assert message in " ".join(str(warning.message) for warning in caught)


def test_values_below_zero_make_a_plant_that_keeps_its_edges():
    problem = create(slope=1000)
    assert (problem.model, problem.edges) == ("plant", EDGES)
    assert read_arrivals(LOG, problem).tolist() == TYPES


def test_a_tables_types_are_the_ranges_in_the_order_of_its_rows():
    values = [["", "l", "s", "m"], ["s", 4, 10, 7], ["m", 7, 7, 10], ["l", 10, 4, 7]]
    with pytest.warns(ProblemWarning, match="lowest measurements to the highest: 's', 'm', 'l'"):
        problem = create([*LOG, [74.02, 73.97]], values=values)
    assert problem.values.tolist() == [[10, 7, 4], [7, 10, 7], [4, 7, 10]]
    assert (problem.left.tolist(), problem.right.tolist()) == ([0.2, 0.4, 0.4], [0.4, 0.4, 0.2])
    assert read_arrivals([LOG[0], ["l", "s"]], problem).tolist() == [[2, 0]]


def test_edges_may_go_with_counts_in_place_of_a_log():
    problem = create(None, values=VALUES, left="1,2,1", right="1,2,1")
    assert read_arrivals(LOG, problem).tolist() == TYPES


def test_numbers_that_are_also_labels_are_read_as_measurements_with_a_warning():
    problem = load_problem(load_problem("case1").to_dict() | {"edges": [0.5, 5, 6]})
    with pytest.warns(ProblemWarning, match="also the types' labels"):
        assert read_arrivals([LOG[0], [0, 3]], problem).tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("left,right/ 74,030,74,002", "cell C2: '74' has no heading, so decimal commas"),
        ("left,right/ 74.03 mm,2.91 in", "cell B2: '2.91 in' differs in unit"),
        ("left,right/ 74.03,74.0o", "cell B2: '74.0o' differs in unit"),
        ("left;right/ 74,03;73.99", "cell B2: '73.99' is not written with a decimal comma"),
        ("left,right/ 74.03,scrap", "cell B2: 'scrap' is not a measurement"),
        ("left,right/ 74.03,inf", "cell B2: 'inf' is not a measurement"),
        ("left,right/ 74.03,", "no right half"),
        ("left,right", "no periods"),
    ],
)
def test_a_bad_log_is_refused_with_the_cell_and_the_cause(write, text, message):
    with pytest.raises(ValueError, match=message):
        create(write(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 9}, "needs 9 different measurements, but the log has 8"),
        ({"bins": 1}, "--bins must be a whole number of at least 2"),
        ({"bins": 3, "edges": EDGES}, "either --edges or --bins"),
        ({"edges": None}, "needs --edges or --bins"),
        ({"slope": None}, "needs --best.*--slope"),
        ({"slope": -1}, "--slope must be a finite number above 0"),
        ({"family": "quality"}, "--family must be one of 'tolerance'"),
        ({"costs": True}, "go with --values"),
        ({"values": VALUES, "best": 3}, "go with --family"),
        ({"values": VALUES, "edges": [74]}, "--edges makes 2 types .* has 3 left and 3 right"),
        ({"values": VALUES, "edges": None}, "Measurements need .* --edges or --bins"),
        ({"log": None, "left": "1,1", "right": "1,1"}, "need a log"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        create(**options)


def test_a_long_log_gets_its_edges_from_a_sample_in_constant_memory(write, monkeypatch):
    monkeypatch.setattr(wide, "BLOCK_PERIODS", 512)
    monkeypatch.setattr(measurements, "MAX_SAMPLE", 2048)
    monkeypatch.setattr("gym_typemating.io.tables.logs.log._MAX_CACHED_CELLS", 100)
    peaks = []
    for rows in (3_000, 12_000):
        # Measurements that drift would defeat a sample taken from the log's start.
        path = write("left,right/ " + "".join(f"{x},{x + 1e-9}/ " for x in np.linspace(1, 2, rows)))
        sheet = open_sheet(path, "log", Reading())
        tracemalloc.start()
        edges = open_log(sheet).count_measurements(4, None)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert edges == pytest.approx([1.25, 1.5, 1.75], abs=0.05)
    assert peaks[1] < peaks[0] + 72_000
