"""The shipped results of the test suites are complete, and are what today's code computes."""

from dataclasses import asdict

import pytest
from support import cli_json, run_python

from gym_typemating import baselines, evaluate, evaluate_suite
from gym_typemating.evaluation.references import optimum_for
from gym_typemating.model.suites import suite
from gym_typemating.scoreboard.registry import SHIPPED_SUITES
from gym_typemating.utils.result_cache import CACHE_VARIABLE, KINDS

AGAIN = "run scripts/ship.py results"


@pytest.mark.parametrize("name", SHIPPED_SUITES)
def test_the_default_scoreboard_is_shipped_and_a_sample_is_recomputed(name, monkeypatch, tmp_path):
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path))
    with monkeypatch.context() as patch:
        for kind in ("optimum", "score"):
            patch.setattr(KINDS[kind], "compute", lambda *given: pytest.fail(AGAIN))
        policies = [row["policy"] for row in cli_json("compare", name)["results"]]
    # A high holding cost keeps the stock small, and so the computation short.
    index, problem = max(enumerate(suite(name)), key=lambda each: each[1].holding_cost)
    for rule in ("one", "any"):
        solved = baselines.solve(problem, rule).gain
        assert optimum_for(problem, rule, 100).gain == pytest.approx(solved, rel=1e-7), AGAIN
    for policy in policies:
        shipped = asdict(evaluate_suite(policy, name).evaluations[index])
        measured = asdict(evaluate(policy, problem))
        for key in ("method", "periods", "matings", "knows"):
            assert shipped.pop(key) == measured.pop(key), AGAIN
        for key in ("gain", "half_width", "mean_stock", "masked_rate", "states", "limit_rate"):
            assert shipped[key] == pytest.approx(measured[key], rel=1e-5, abs=1e-7), AGAIN


def test_a_shipped_scoreboard_needs_no_torch_and_compiles_nothing(tmp_path):
    code = """
        import sys
        sys.modules["torch"] = None
        from numba.core import event
        from typer.testing import CliRunner
        from gym_typemating.cli import app
        with event.install_recorder("numba:compile") as compiled:
            result = CliRunner().invoke(app, "compare mixed4-test")
        print(result.exit_code, len(compiled.buffer))
    """
    assert run_python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == "0 0"
