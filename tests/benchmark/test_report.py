import csv
import json
import shutil

import numpy as np
import pytest
from scipy import stats
from support import cli

from gym_typemating import Problem
from gym_typemating.benchmark import run_benchmark, write_report
from gym_typemating.benchmark.plan import expand
from gym_typemating.benchmark.statistics import bootstrap_interval, interquartile_mean

ODDLY_NAMED = Problem([[9, 5], [5, 9]], [0.5] * 2, [0.5] * 2, 0.1, r"=1+1|a_b & $\x{$ 5%")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    options = {"seeds": 3, "periods": 6400, "reference": "best-known", "workers": 1}
    return folder, run_benchmark([ODDLY_NAMED, "display16"], ["random"], folder, **options)


def test_intervals_and_paired_differences_are_students(finished):
    _, report = finished
    runs = [run for run in report["runs"] if run["problem"] == "display16"]
    own, h2 = ([run["gain"] for run in runs if run["policy"] == p] for p in ("random", "h2"))
    cell = report["results"][-1]
    for key, width, test in (
        ("gain", "half_width", stats.ttest_1samp(own, 0)),
        ("gain_over_h2", "gain_over_h2_half_width", stats.ttest_rel(own, h2)),
    ):
        interval = cell[key] - cell[width], cell[key] + cell[width]
        assert interval == pytest.approx(tuple(test.confidence_interval()))
    assert cell["worst_gain"] == min(own) == report["summary"][-1]["worst_run"]["gain"]
    assert (cell["reference"], cell["reference_kind"]) == (np.mean(h2), "best known")
    assert report["results"][0]["reference_kind"] == "exact"


def test_the_interquartile_mean_and_its_stratified_interval():
    rng = np.random.default_rng(0)
    assert interquartile_mean(np.array([[9, 1, 2, -50, 4], [3, 3, 3, 3, 3]])).tolist() == [7 / 3, 3]
    strata = [rng.normal(0.5, 0.1, 20), rng.normal(0.6, 0.2, 20)]
    theirs = stats.bootstrap(
        strata,
        lambda *groups: stats.trim_mean(np.concatenate(groups), 0.25),
        method="percentile",
        n_resamples=4000,
        random_state=1,
    )
    assert bootstrap_interval(strata) == pytest.approx(theirs.confidence_interval, abs=0.008)
    assert bootstrap_interval([np.zeros(3), np.ones(3)]) == [0.5, 0.5]
    assert bootstrap_interval([np.zeros(1), np.ones(1)]) is None


def test_users_text_stays_text_in_every_format(finished):
    folder, report = finished
    with (folder / "report.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["problem"] == "'" + ODDLY_NAMED.name and float(rows[-1]["gain_over_h2"]) < 0
    assert r"| =1+1\|a\_b \& \$\\x{\$ 5% |" in (folder / "report.md").read_text("utf-8")
    assert r"=1+1\textbar{}a\_b \& \$\textbackslash{}x\{\$ 5\%" in (
        folder / "report.tex"
    ).read_text("ascii")
    assert json.loads((folder / "report.json").read_text())["runs"] == report["runs"]
    assert (folder / "profile.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("pattern", ["benchmark.json", "results/*.json"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:40], "truncated"),
        (lambda text: text.replace('"version": 1', '"version": 7'), "upgrade"),
        (lambda text: text.replace('"gain"', '"x"').replace('"left"', '"x"'), "damaged"),
    ],
)
def test_damaged_and_newer_files_are_named(finished, tmp_path, pattern, damage, cause):
    shutil.copytree(finished[0], tmp_path / "copy")
    assert write_report(tmp_path / "copy") == finished[1]
    path = min((tmp_path / "copy").glob(pattern))
    path.write_text(damage(path.read_text()))
    result = cli("report", tmp_path / "copy")
    assert result.exit_code == 2 and path.name in result.stderr and cause in result.stderr


def test_suites_expand_and_names_must_tell_problems_apart():
    assert len(expand(["paper", "quick", "displays", "case1"], None)) == 41
    with pytest.raises(ValueError, match="two problems are named 'case2'"):
        expand(["case2", {**ODDLY_NAMED.to_dict(), "name": "case2"}], 0.05)


def test_one_problem_at_several_holding_costs_gets_labels_and_a_plot(tmp_path):
    report = run_benchmark(
        [ODDLY_NAMED, ODDLY_NAMED.with_holding_cost(0.3)], [], tmp_path, workers=1
    )
    assert report["results"][-1]["problem"] == f"{ODDLY_NAMED.name}, h=0.3"
    assert (tmp_path / "gain.png").read_bytes().startswith(b"\x89PNG")
