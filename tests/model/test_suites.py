import hashlib
import warnings

import numpy as np
import pytest
from scipy.stats import chisquare, ks_2samp

from gym_typemating import Problem, problem_names, suite
from gym_typemating.model.mixed_distribution import MixedDistribution
from gym_typemating.model.suites import SUITES, member_named, training_suite

CHECKSUMS = {
    "mixed4-train": (201, "51aa78a1f9528229"),
    "mixed4-validation": (200, "99add5290caed66f"),
    "mixed4-test": (200, "067ac31804d91c07"),
    "mixed4-budget": (20, "a6170faa923518bd"),
    "mixed4-cost": (100, "f08c6b174a56038d"),
    "mixed4-skew": (100, "f6115f81e16209e4"),
    "mixed4-values": (100, "6aa217d4d7b3e0fc"),
    "mixed6-test": (50, "89aca96812573c6f"),
    "paper": (36, "2e41334a0ba06261"),
    "displays": (5, "803aacee1bd2f73d"),
    "plant": (6, "e7cb97b56f438f00"),
    "quick": (3, "95e7f8ccb1e0535b"),
}


@pytest.mark.parametrize("name", SUITES)
def test_a_suites_problems_never_change(name):
    whole = suite(name)
    members = [*whole[:200], whole[10**9]] if whole.unlimited else list(whole)
    checksum = hashlib.sha256("".join(p.fingerprint for p in members).encode()).hexdigest()[:16]
    assert (len(members), checksum) == CHECKSUMS[name]


def reference_draw(rng, types, spread, mean, side):
    """One problem, drawn as the documentation says, with NumPy's own distributions."""
    steps = rng.uniform(1 - spread, 1 + spread, types - 1) * 6 / (types - 1)
    x, weights = np.append(0, steps.cumsum()), rng.uniform(1 - spread, 1 + spread, 2)
    weights *= 8 / weights.sum()
    families = [10 - np.abs(np.subtract.outer(x, x)), 10 - np.maximum.outer(x, x)]
    if types == 4:
        both = np.bitwise_and.outer(range(4), range(4))
        families.append(2 + weights[0] * (both & 1) + weights[1] * (both >> 1))
    order, m = rng.permutation(types), rng.dirichlet([mean] * types)
    left, right = (rng.dirichlet(m * side * types * np.exp(rng.uniform(0, 2))) for _ in range(2))
    return families[rng.integers(len(families))][np.ix_(order, order)], left[order], right[order]


@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("mixed4-train", (4, 0.5, 8, 10)),
        ("mixed4-skew", (4, 0.5, 2, 2.5)),
        ("mixed4-values", (4, 0.95, 8, 10)),
        ("mixed6-test", (6, 0.5, 8, 10)),
    ],
)
def test_a_suite_has_the_documented_distribution(name, design):
    def statistics(values, left, right):
        yield from (
            values[:, 0, 0],
            values[:, 1, 2],
            values.min(axis=(1, 2)),
            values.std(axis=(1, 2)),
        )
        yield from (left[:, 0], right.min(axis=1), np.abs(left - right).sum(axis=1))

    rng = np.random.default_rng(0)
    theirs = map(np.array, zip(*(reference_draw(rng, *design) for _ in range(2000)), strict=True))
    ours = suite(name).source.draw(np.arange(20_000))
    for a, b in zip(statistics(*ours[:3]), statistics(*theirs), strict=True):
        assert ks_2samp(a.round(3), b.round(3)).pvalue > 0.001


def test_holding_costs_are_log_uniform_on_their_ranges():
    costs = suite("mixed4-train").arrays(range(5000)).holding_cost
    counts = np.histogram(costs, np.geomspace(0.02, 0.2, 11))[0]
    assert counts.sum() == 5000 and chisquare(counts).pvalue > 0.001
    shifted = [p.holding_cost for p in suite("mixed4-cost")]
    assert np.histogram(shifted, [0.005, 0.02, 0.2, 0.8])[0].tolist() == [50, 0, 50]
    assert all(0.05 <= p.holding_cost <= 0.2 and p.types == 6 for p in suite("mixed6-test"))


def test_the_suites_share_no_problem():
    mixed = [each for each in SUITES.values() if isinstance(each.source, MixedDistribution)]
    mixed.remove(suite("mixed4-budget"))
    assert list(suite("mixed4-budget")) == list(suite("mixed4-test")[:20])
    members = [problem for each in mixed for problem in each[:1000]]
    assert len(set(members)) == len(members) == 1750


@pytest.mark.parametrize("types", [2, 3, 4, 8])
def test_a_training_problem_obeys_the_papers_inequalities_and_is_exact_in_float32(types):
    for problem in training_suite(types)[:30]:
        numbers = [np.float32(x) for x in (problem.values, problem.left, problem.right)]
        with warnings.catch_warnings(action="error"):
            assert Problem(*numbers, np.float32(problem.holding_cost)) == problem


def test_a_suite_is_a_lazy_sequence():
    train, test = suite("mixed4-train"), suite("mixed4-test")
    assert train.unlimited and train[5:].unlimited and not train[:5].unlimited
    assert train[10**15] == train[10**15 - 3 :][3] == next(iter(train[10**15 :]))
    assert test[-1] == test[199] == test[::-1][0] == member_named("mixed4-test[199]")
    assert test[199].name == "mixed4-test[199]" and test[np.int64(7)] in test
    np.testing.assert_equal(test[10::2].arrays([3, 0]).values, [test[16].values, test[10].values])
    assert [p.name for p in suite("paper")] == list(problem_names()[:36])
    with pytest.raises(IndexError, match="200 problems"):
        test[200]
    with pytest.raises(ValueError, match="unlimited"):
        assert test[0] in train
    with pytest.raises(ValueError, match="did you mean 'mixed4-test'"):
        suite("mixed4_test")
