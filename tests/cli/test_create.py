import pytest
from support import cli, cli_json

from gym_typemating import load_problem


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "values.csv").write_bytes(";é;[b]\né;10;7,5\n[b];6;9\n".encode("cp1252"))
    (tmp_path / "log.tsv").write_text("left\tright\nÉ\t[b]\n[b]\t[b]\né\té\né\té\n", "utf-16")


CREATE = ["create", "--values", "values.csv", "--holding-cost", 0.05, "--out", "line.toml"]


def test_create_says_what_it_understood_and_assumed():
    result = cli(*CREATE, "--arrivals", "log.tsv")
    assert "left: é 0.75, [b] 0.25" in result.stdout and "model: paper, because" in result.stdout
    assert "Windows-1252 was assumed" in result.stderr
    assert load_problem("line.toml").values.tolist() == [[10, 7.5], [6, 9]]


def test_counts_may_stand_for_the_log_and_a_file_is_replaced_only_by_force():
    sides = ["--left", "é=1,[b]=4", "--right", "0.5,0.5"]
    answer = cli_json(*CREATE, *sides)
    assert (answer["model"], answer["problem"]["left"]) == ("paper", [0.2, 0.8])
    refused = cli(*CREATE, "--arrivals", "log.tsv")
    assert refused.exit_code == 2 and "--force" in refused.stderr
    assert load_problem("line.toml").left[0] == 0.2
    assert cli_json(*CREATE, "--arrivals", "log.tsv", "--force")["periods"] == 4


def test_a_log_of_measurements_is_solved_in_two_commands_and_replayed(tmp_path):
    rows = "".join(f"{t},left,74.03/ {t},right,73.992/ " for t in range(0, 20, 2))
    rows += "".join(f"{t},left,73.992/ {t},right,74.03/ " for t in range(1, 20, 2))
    (tmp_path / "rings.csv").write_text(("time,side,diameter/ " + rows).replace("/ ", "\n"))
    family = ["--family", "tolerance", "--best", 10, "--slope", 100]
    answer = cli_json("create", "--arrivals", "rings.csv", "--bins", 2, *family, *CREATE[3:])
    assert answer["problem"]["edges"] == [74.01]
    assert answer["problem"]["values"][0] == pytest.approx([10, 6.2])
    assert 8.1 < cli_json("solve", "line.toml")["gain"] < 10
    board = cli_json("compare", "line.toml", "--policy", "optimal", "--arrivals", "rings.csv")
    # Every second period matches the two halves that were held for one period with the new two.
    assert board["replay"]["results"][0]["profit"] == pytest.approx(10 * (20 - 2 * 0.05))


def test_edges_may_be_negative(tmp_path):
    (tmp_path / "deviations.csv").write_text("left,right\n-3,2\n-1,-2\n")
    answer = cli_json(*CREATE, "--arrivals", "deviations.csv", "--edges", "-1.5")
    assert (answer["problem"]["edges"], answer["problem"]["left"]) == ([-1.5], [0.5, 0.5])
