import numpy as np
from hypothesis import given
from scipy.stats import chisquare
from support import problems

from gym_typemating import load_problem
from gym_typemating.model.arrivals import Purpose, alias_table, draw_keys, fill_arrivals, generator


@given(problems(types=(2, 3, 7)))
def test_the_alias_table_holds_the_probabilities_and_zero_stays_zero(problem):
    for cells, wanted in zip(
        alias_table(problem.left, problem.right), (problem.left, problem.right), strict=True
    ):
        mass = np.bincount(cells[:, :2].T.ravel(), [*cells[:, 2], *(2**32 - cells[:, 2])])
        assert np.abs(mass / mass.sum() - wanted).max() < 1e-9
        assert not mass[wanted == 0].any()


def test_sides_and_consecutive_periods_are_independent():
    problem, arrivals = load_problem("case11"), np.empty((400_000, 2), dtype=np.int64)
    fill_arrivals(alias_table(problem.left, problem.right), 2**63 - 1000, arrivals)
    counts = np.bincount(arrivals.reshape(-1, 4) @ [64, 16, 4, 1], minlength=256)
    period = np.outer(problem.left, problem.right)
    assert chisquare(counts, 200_000 * np.outer(period, period).ravel()).pvalue > 0.001


def test_no_two_purposes_or_seeds_come_near_each_others_streams():
    keys = [draw_keys(generator(purpose, seed), 512) for purpose in Purpose for seed in range(3)]
    assert np.diff(np.sort(np.concatenate(keys))).min() > 10**9
