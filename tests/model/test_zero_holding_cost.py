import re

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from support import cli

import gym_typemating as tm

FIELDS = {"values": [[10, 6], [6, 10]], "left": [0.7, 0.3], "right": [0.5, 0.5]}
SAID = "no optimal policy.*approaches 9.2\\."


@pytest.mark.parametrize(
    "call",
    [
        lambda: tm.Problem(**FIELDS, holding_cost=0),
        lambda: tm.Problem(**FIELDS, left_holding_cost=[0, 0], right_holding_cost=0.0),
        lambda: tm.load_problem(FIELDS | {"holding_cost": "0"}),
        lambda: gym.make("TypeMating-v1", problem=FIELDS | {"holding_cost": 1}, holding_cost=0),
        lambda: tm.evaluate(lambda stock: 0, FIELDS | {"holding_cost": 1}, holding_cost=0),
        lambda: tm.create_problem(FIELDS["values"], left="7,3", right="5,5", holding_cost=0),
    ],
)
def test_python_says_what_can_be_approached(call):
    with pytest.raises(ValueError, match=SAID):
        call()


@pytest.mark.parametrize(
    "command", ["solve", "compare", "bound", "benchmark --out b", "plot gain --out g.png"]
)
def test_so_does_each_command(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tm.save_problem(tm.Problem(**FIELDS, holding_cost=1), "p.toml")
    result = cli(*command.split(), "p.toml", "--holding-cost", 0)
    assert result.exit_code == 2 and re.search(SAID, result.stderr)


def test_the_optimum_does_approach_it():
    assert 9.199 < tm.baselines.solve(tm.Problem(**FIELDS, holding_cost=1e-4)).gain < 9.2


@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1, 1e9]), st.sampled_from([None, [0.5, 0.8]]))
def test_the_gain_is_that_of_the_best_assignment(seed, scale, rates):
    rng = np.random.default_rng(seed)
    values, left, right = (
        rng.uniform(-3, 9, (2, 3)),
        rng.integers(2, size=9),
        rng.integers(3, size=9),
    )
    pairs = values[np.ix_(left, right)]
    best = pairs[linear_sum_assignment(pairs, maximize=True)].mean()
    shares = np.bincount(left, minlength=2) / 9, np.bincount(right, minlength=3) / 9
    with pytest.raises(ValueError) as caught:
        tm.Problem(scale * values, *shares, 0, rates=rates)
    said = re.search(r"(?:approaches|earns) (\S+?)\.? ", str(caught.value))[1]
    assert float(said) / scale == pytest.approx(max(best, 0) / 2 if rates else best, rel=1e-6)


def test_matching_at_once_gets_only_a_ceiling_where_it_may_be_wrong():
    with pytest.raises(ValueError, match='at most 10, which model = "plant" approaches'):
        tm.Problem([[0, 10], [10, 0]], [0.5, 0.5], [0.5, 0.5], 0)
