import json
import shutil
import subprocess

import pytest
from support import DATA

from gym_typemating import Problem
from gym_typemating.benchmark import run_benchmark, write_report
from gym_typemating.benchmark.latex import latex
from gym_typemating.benchmark.tables import Table

LEARNER = """
class Learner:
    knows = "nothing"
    curve = [{"steps": 0, "gain": 8}, {"steps": 1e5, "gain": 9, "half_width": 0.25}]

    def predict(self, stock):
        return 0
"""
CHEAP = Problem([[10, 6], [6, 10]], [0.5] * 2, [0.5] * 2, 0.01, "a_long_name_" * 6)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    (folder / "own.py").write_text(LEARNER)
    options = {"periods": 640, "warmup": 50, "max_inventory": 3, "workers": 1, "seeds": 2}
    policies = [f"{folder}/own.py:Learner", "random"]
    return folder / "out", run_benchmark([CHEAP], policies, folder / "out", **options)


def test_a_users_learner_gets_its_track_and_its_speed(finished):
    folder, report = finished
    cell = report["results"][2]
    assert [row["knows"] for row in report["summary"]] == ["model", "model", "nothing", "nothing"]
    assert (cell["gain_at_100k"], cell["gain_at_1m"], cell["training_steps"]) == (9, None, 100_000)
    assert cell["mean_shortfall"] == pytest.approx(100 * (1 - 8.5 / cell["reference"]))
    text = (folder / "report.md").read_text("utf-8")
    assert cell["curve_half_width"] == 0.25 and "| 9.0000 | - | - | 0.2500 |" in text
    assert "Speed of learning" in text
    assert (folder / "curves.png").exists()


def test_the_report_says_where_the_limit_matters(finished):
    folder, report = finished
    assert "with no limit it is" in report["warnings"][0]
    assert "Where a figure needs care" in (folder / "report.md").read_text("utf-8")


def test_the_first_releases_results_get_their_tracks_by_name(tmp_path):
    folder = shutil.copytree(
        DATA.parent / "release/commit_4ae84c5/data/benchmark", tmp_path / "old"
    )
    assert "knows" not in json.loads((folder / "report.json").read_text())["runs"][0]
    cells = write_report(folder)["results"]
    assert [cell["knows"] for cell in cells] == ["model", "model", "nothing", "values"]
    assert {cell["limit_rate"] for cell in cells} == {None}
    assert "| trained afterstate PPO | values |" in (folder / "report.md").read_text("utf-8")


def test_latex_has_minus_signs_in_figures_alone_and_says_it_is_a_fragment():
    text = latex([Table("c", ["name", "x", "y"], [["run-1", "-0.2 [-0.3, -0.1]", "-"]])])
    assert "run-1 & $-$0.2 {[}$-$0.3, $-$0.1{]} & --" in text and text.startswith("% A fragment")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_fits_an_articles_page(finished, tmp_path):
    figures = [[f"case{n}", *["26.095 ± 0.004 (1.11)"] * 9] for n in range(90)]
    wide = latex([Table("Wide and long.", ["problem", *["afterstate DQN"] * 9], figures)])
    body = (finished[0] / "report.tex").read_text() + wide
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "page.tex").write_text(page)
    command = ["pdflatex", "-interaction=nonstopmode", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout and "too large" not in done.stdout
