import warnings

import pytest
from support import cli, cli_json

from gym_typemating import LimitWarning, Problem, evaluate, load_problem, plots, save_problem
from gym_typemating.agents.training.curves import curve_reference
from gym_typemating.baselines import H2, Bound, Immediate, two_type_thresholds
from gym_typemating.cli import progress, scoreboards
from gym_typemating.evaluation import references
from gym_typemating.utils.progress import progress_step

CHEAP = Problem([[10, 6], [6, 10]], [0.5] * 2, [0.5] * 2, 1e-3)
FEW = {"periods": 640}


@pytest.mark.full_bound
def test_every_entry_point_has_one_reference_and_says_when_it_is_the_quick_one(monkeypatch):
    for module in (references, scoreboards):
        monkeypatch.setattr(module, "upper_bound", lambda _, quick: Bound("stand-in", 27 + quick))
    policy = Immediate("display16")
    for quick in (False, True):
        result = evaluate(policy, "display16", quick=quick, **FEW)
        command = ["compare", "display16", "--policy", "immediate", *["--quick"] * quick]
        row = cli_json(*command)["results"][0]
        figure = plots.gain_against_holding_cost(policies=[], holding_costs=[0.05], quick=quick)
        drawn = figure.axes[0].lines[0].get_ydata()[0]
        assert result.reference == row["reference"] == drawn == 27 + quick
        assert result.quick_reference == row["quick_reference"] == quick
        for text in (str(result), cli(*command).stdout, figure.legends[0].texts[0].get_text()):
            assert ("quick" in text) == quick
    assert curve_reference(load_problem("display16")).gain == 27


def test_an_optimum_is_never_called_quick():
    assert not evaluate(H2("case2"), "case2", quick=True).quick_reference


def test_a_limit_that_lowers_the_optimum_is_reported_with_the_unlimited_one(tmp_path):
    unlimited = f"with no limit it is {two_type_thresholds(CHEAP).gain:.7g}"
    with pytest.warns(LimitWarning, match=unlimited):
        evaluate(Immediate(CHEAP), CHEAP, max_inventory=10)
    save_problem(CHEAP, tmp_path / "p.json")
    command = ["compare", tmp_path / "p.json", "--policy", "immediate", "--max-inventory", 10]
    assert unlimited in cli(*command).stderr and unlimited in cli_json(*command)["warnings"][0]


def test_a_limit_that_moves_nothing_is_not_mentioned():
    with warnings.catch_warnings(action="error", category=LimitWarning):
        evaluate(H2(CHEAP), CHEAP)
        evaluate(Immediate("case11"), "case11")
        evaluate(Immediate("case3"), "case3", max_inventory=5)


def test_a_long_solve_says_how_far_it_has_come(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", -1)
    with progress.status(), progress_step("solving"):
        references.optimum_for(load_problem("case3", 0.4321), "one", 100)
    assert "solving: about " in capsys.readouterr().err


def test_a_policy_may_declare_what_it_knows():
    def policy(stock, action_mask):
        return action_mask.nonzero()[0][-1]

    assert evaluate(policy, "case3", **FEW).knows is None
    policy.knows = "nothing"
    assert "knows nothing" in str(evaluate(policy, "case3", **FEW))
    for policy.knows in ("everything", ["model"], 0):
        with pytest.raises(ValueError, match="knows must be 'nothing'"):
            evaluate(policy, "case3")
