import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import problems, quietly

from gym_typemating import Problem, ProblemWarning, load_problem, save_problem

LABELS = ["étroit", "moyen", "größer"]
CLEAN = Problem([[9, 7, 5], [7, 9, 7], [5, 7, 9]], [1 / 3] * 3, [0.5, 0.25, 0.25], 1.0, "p", LABELS)
TOML = """\
values = [[9, 7, 5], [7, 9, 7], [5, 7, 9]]
left = ["1/3", " 1 / 3", "1/3"]
right = [0.5, "0.25", "25%"]
holding_cost = 1
version = 1.0
labels = ["étroit", "moyen", "größer"]
"""
JSON = json.dumps(CLEAN.to_dict(), ensure_ascii=False, indent=1)


@pytest.mark.parametrize(("name", "text"), [("p.toml", TOML), ("p.JSON", JSON), ("p.txt", JSON)])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_clean_problem(tmp_path, name, text, encoding, newline):
    (tmp_path / name).write_bytes(text.replace("\n", newline).encode(encoding))
    loaded = load_problem(tmp_path / name)
    assert loaded == CLEAN and list(loaded.labels) == LABELS and loaded.name == "p"


@pytest.mark.parametrize("key", ["HOLDING_COST", "Holding-Cost", "holdingCost", '"holding cost"'])
def test_keys_may_be_spelled_otherwise(tmp_path, key):
    (tmp_path / "p.toml").write_text(TOML.replace("holding_cost", key), encoding="utf-8")
    assert load_problem(str(tmp_path / "p.toml")) == CLEAN


@pytest.mark.parametrize("third", [0.33, 0.333, 0.3333])
def test_rounded_probabilities_are_renormalised_with_a_warning(third):
    with pytest.warns(ProblemWarning, match="left sums to 0.99.*renormalised"):
        loaded = load_problem({**CLEAN.to_dict(), "left": [third] * 3})
    assert loaded.left == pytest.approx(CLEAN.left, abs=1e-15)


@pytest.mark.parametrize("left", [[0.3, 0.3, 0.3], [0.333, 0.333, 0.323], [33, 33, 34]])
def test_a_gap_that_rounding_cannot_explain_is_an_error(left):
    with pytest.raises(ValueError, match="left must sum to 1"):
        load_problem({**CLEAN.to_dict(), "left": left})


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("p.toml", TOML.encode("cp1252"), "line 6.*UTF-8"),
        ("p.toml", b"", "empty"),
        ("p.toml", TOML[:30].encode(), "not valid TOML"),
        ("p.json", JSON[:-9].encode(), "not valid JSON"),
        ("p.json", b"[1]", "one object"),
        ("p.json", b"[" * 100_000, "not valid JSON"),
        ("p.json", b'{"left": 1, "left": 2}', "left is given twice"),
        ("p.toml", (TOML + "LEFT = [1, 0, 0]").encode(), "left is given twice"),
        ("p.toml", TOML.replace('"25%"', '"0,25"').encode(), r"right\[2\].*'0,25'"),
        ("p.toml", TOML.replace('"25%"', '"1/0"').encode(), r"right\[2\]"),
        ("p.toml", TOML.replace("[7, 9, 7]", "[7, nan, 7]").encode(), r"values\[1\]\[1\]"),
        ("p.toml", TOML.replace("1.0", "2\nnovelty = 1").encode(), "version 2.*upgrade"),
    ],
)
def test_an_error_names_the_file_and_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        load_problem(tmp_path / name)


@pytest.mark.filterwarnings("ignore::gym_typemating.ProblemWarning")
@given(problems(), st.text(), st.sampled_from(["p.toml", "p.json"]))
def test_a_saved_problem_loads_unchanged(tmp_path, drawn, text, name):
    labels = [text + "], [\x7f"] * drawn.types
    problem = quietly(drawn.values / 7, drawn.left, drawn.right, 1e-5, text, labels)
    save_problem(problem, tmp_path / name)
    assert load_problem(tmp_path / name).to_dict() == problem.to_dict()


@pytest.mark.parametrize("name", ["p.toml", "p.json"])
def test_edges_are_written_only_where_a_problem_has_them(tmp_path, name):
    save_problem(CLEAN, tmp_path / name)
    assert "edges" not in (tmp_path / name).read_text("utf-8")
    save_problem(load_problem({**CLEAN.to_dict(), "edges": [-1e-7, "74.01"]}), tmp_path / name)
    assert load_problem(tmp_path / name).edges == (-1e-7, 74.01)
