"""The shared list of transitions gives the optimum that the general state expansion gives."""

import numpy as np
import pytest

from gym_typemating import Problem, suite
from gym_typemating.baselines import solve
from gym_typemating.baselines.exact.few_types import MAX_PAIRS

DRAWN = suite("mixed4-train")
THREE = Problem(9 * np.eye(3), [0.5, 0.3, 0.2], [0.3, 0.3, 0.4], 0.02)


@pytest.mark.parametrize("cover", [0, 8])
@pytest.mark.parametrize("matings", ["one", "any"])
@pytest.mark.parametrize(
    ("problem", "limit"), [(DRAWN[3001], None), (DRAWN[3015], None), (DRAWN[3015], 7), (THREE, 100)]
)
def test_it_agrees_with_the_general_expansion(problem, limit, matings, cover, monkeypatch):
    quick = solve(problem, matings, max_inventory=limit, cover=cover)
    monkeypatch.setattr("gym_typemating.baselines.exact.state_expansion.TYPES", ())
    general = solve(problem, matings, max_inventory=limit, cover=cover)
    covered = [(np.abs(each.states).sum(axis=1) <= 2 * cover).sum() for each in (quick, general)]
    assert covered[0] == covered[1]
    assert quick.gain == pytest.approx(general.gain, abs=1e-7)
    assert quick.stock_limit <= (limit or np.inf)
    assert (quick.stock_limit > MAX_PAIRS) == (problem is THREE)
    small = [
        {tuple(s): v for s, v in zip(each.states, each.relative_values, strict=True) if max(s) < 2}
        for each in (quick, general)
    ]
    assert small[0] == pytest.approx(small[1], abs=1e-4)
