import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import cli, cli_json, plants, problems, quietly

from gym_typemating import Problem, displays, load_problem, tolerance_classes
from gym_typemating.baselines import solve, upper_bound
from gym_typemating.baselines.approximate.quadratic import quadratic_weights
from gym_typemating.baselines.bounds.reference_policy import ReferencePolicy
from gym_typemating.baselines.bounds.sampling import Sampler
from gym_typemating.baselines.bounds.upper_bounds import (
    decomposition_bound,
    sampled_bound,
    transportation_bound,
    tuned_sampler,
)
from gym_typemating.benchmark.plan import expand
from gym_typemating.utils.result_cache import shipped_entries

LARGE = expand(["displays", "squared16", "timed16"], None)


def hindsight(problem, effort=0.02):
    """The bound with an untuned reference policy, which takes no time to build."""
    weights = quadratic_weights(problem, np.array([0, 0.5, 0, 1, 0, 0, 0, 0]))
    sampler = Sampler(ReferencePolicy(problem, weights), effort)
    return sampled_bound(sampler.gains(sampler.tuned(), 0))


def test_the_exact_bounds_on_display16():
    problem = load_problem("display16")
    assert transportation_bound(problem).upper_bound == pytest.approx(28)
    assert decomposition_bound(problem).upper_bound == pytest.approx(26.79, abs=0.005)


@given(problems(types=(2, 3, 4)))
def test_the_transportation_bound_is_the_best_flow_and_above_the_optimum(problem):
    eye, ones = np.eye(problem.types), np.ones(problem.types)
    flow = linprog(
        -problem.values.ravel(),
        A_eq=np.vstack([np.kron(eye, ones), np.kron(ones, eye)]),
        b_eq=np.concatenate([problem.left, problem.right]),
    )
    bound = transportation_bound(problem).upper_bound
    assert bound == pytest.approx(-flow.fun) and bound >= solve(problem, "any").lower - 1e-9


@settings(max_examples=8)
@given(st.integers(0, 100))
def test_decomposition_is_above_the_optimum_even_if_defects_are_correlated(seed):
    rng = np.random.default_rng(seed)
    left, right = rng.dirichlet([3] * 8, 2)
    problem = Problem(displays(3, salvage=rng.uniform(0, 5)).values, left, right, 0.8)
    bound = decomposition_bound(problem).upper_bound
    assert solve(problem, "any").lower <= bound < transportation_bound(problem).upper_bound


def test_decomposition_needs_values_that_add_up_over_locations():
    assert decomposition_bound(tolerance_classes(8)) is None
    assert decomposition_bound(tolerance_classes(6)) is None


def test_decomposition_is_not_for_plants():
    problem = displays(2)
    assert decomposition_bound(problem)
    plant = Problem(problem.values, problem.left, problem.right, 0.05, model="plant")
    assert decomposition_bound(plant) is None


@pytest.mark.parametrize("huge", [1e6, 1e13, 1e30])
def test_a_huge_value_does_not_make_other_values_seem_to_add_up(huge):
    def summed(extra):
        first, second = np.array([[5, -huge], [4, 5]]), np.array([[5, 3], [3, 5]])
        values = np.kron(np.ones((2, 2)), first) + np.kron(second, np.ones((2, 2)))
        values[3, 3] += extra
        return quietly(values, [0.1, 0.4, 0.1, 0.4], [0.4, 0.1, 0.4, 0.1], 0.5)

    assert decomposition_bound(summed(0.5)) is None
    assert decomposition_bound(summed(0)).upper_bound == pytest.approx(solve(summed(0), "any").gain)


@settings(max_examples=8)
@given(
    st.one_of(problems(types=(3, 4, 5, 6), costs=(0.5, 1.0), regular=True), problems(), plants())
)
def test_no_bound_is_below_the_optimum(problem):
    optimum = solve(problem, "any").lower - 1e-9
    assert (
        min(upper_bound(problem, quick=True).upper_bound, hindsight(problem).upper_bound) >= optimum
    )


@pytest.mark.parametrize(("name", "optimum"), [("squared4", 8.398158), ("timed2", 4.460535)])
def test_hindsight_finds_most_of_what_a_plant_loses(name, optimum):
    problem = load_problem(name)
    free = transportation_bound(problem).upper_bound
    assert optimum < hindsight(problem, 0.08).upper_bound < optimum + 0.35 * (free - optimum)


def test_machines_that_only_lose_money_can_stop():
    problem = Problem([[-1, -3], [-2, -1]], [0.5, 0.5], [0.5, 0.5], 0.1, rates=[0.5, 0.8])
    assert upper_bound(problem).upper_bound == 0 == pytest.approx(solve(problem).gain, abs=1e-7)


@pytest.mark.parametrize("huge", [1e6, 1e30])
def test_a_huge_value_spoils_no_bound(huge):
    values, side = [[10, 7, -huge], [7, 10, 7], [-huge, 7, 10]], [0.3, 0.4, 0.3]
    for problem in (
        quietly(values, side, side, 0.05),
        Problem(values, side, side, 0.05, model="plant"),
    ):
        assert transportation_bound(problem).upper_bound == pytest.approx(10)
        assert 9.400746 < hindsight(problem).upper_bound < 9.6


@given(problems(types=(3, 4)), st.sampled_from([1e6, 1e12, 1e30]), st.booleans(), st.integers(0, 2))
def test_huge_values_of_a_type_that_never_comes_change_nothing(problem, huge, swapped, kind):
    def bound(value):
        values, side = problem.values.copy(), problem.left + 0.1
        values[kind], side[kind] = -value, 0
        sides = side / side.sum(), problem.right
        fields = (values.T, *sides[::-1]) if swapped else (values, *sides)
        return upper_bound(quietly(*fields, 0.1), quick=True).upper_bound

    assert bound(huge) == pytest.approx(bound(100), abs=1e-7)


def changed(problem, scale, constant, rng):
    """Rescale and shift the rewards, and shuffle the types if there is an ``rng``."""
    fields = problem.to_dict()
    rows, columns = (rng.permutation(n) if rng else np.arange(n) for n in problem.values.shape)
    columns = columns if problem.is_plant else rows
    fields["values"] = scale * problem.values[np.ix_(rows, columns)] + constant
    for side, order in (("left", rows), ("right", columns)):
        fields[side] = np.take(fields[side], order)
        if f"{side}_holding_cost" in fields:
            fields[f"{side}_holding_cost"] = scale * np.take(fields[f"{side}_holding_cost"], order)
    if "holding_cost" in fields:
        fields["holding_cost"] *= scale
    return Problem(**fields)


@pytest.mark.filterwarnings("ignore::gym_typemating.utils.errors.ProblemWarning")
@given(
    st.one_of(problems(), plants(), st.just(displays(3, holding_cost=1))),
    st.sampled_from([1e-9, 1, 1e9]),
    st.sampled_from([0, -50, 1e6]),
    st.integers(0, 99),
)
def test_quick_bounds_scale_with_rewards_and_ignore_labels(problem, scale, constant, seed):
    # A constant is earned by the pair, so in a timed plant it changes what is best.
    constant *= not problem.timed
    # Only some orders keep a display's locations apart.
    rng = None if decomposition_bound(problem) else np.random.default_rng(seed)
    other = upper_bound(changed(problem, scale, scale * constant, rng), quick=True).upper_bound
    assert other / scale - constant == pytest.approx(
        upper_bound(problem, quick=True).upper_bound, abs=1e-6
    )


@pytest.mark.filterwarnings("ignore::gym_typemating.utils.errors.ProblemWarning")
@pytest.mark.parametrize("name", ["case11", "window4"])
def test_hindsight_scales_with_rewards_and_ignores_labels(name):
    problem = load_problem(name)
    usual = hindsight(problem)
    for scale, constant, rng in [(1e-9, 1e6, None), (1e9, -50, np.random.default_rng(0))]:
        other = hindsight(changed(problem, scale, scale * constant, rng)).estimate / scale
        assert other - constant == pytest.approx(usual.estimate, abs=usual.half_width)


@pytest.mark.parametrize("problem", LARGE, ids=repr)
def test_shipped_penalties_give_the_shipped_bound_on_new_arrivals(problem, monkeypatch):
    (entry,) = (e for e in shipped_entries("hindsight") if e["subject"] == problem.fingerprint)
    monkeypatch.delattr(Sampler, "tuned")
    with monkeypatch.context() as patch:
        patch.delattr(Sampler, "gains")
        shipped = upper_bound(problem)
    assert [shipped.estimate, shipped.half_width] == entry["value"]
    sampler, parameters = tuned_sampler(problem, entry["options"]["effort"])
    sampler.budget = sampler.budget._replace(blocks=1, block=15_000)
    # Four times the spread of such a block, and what so short a one loses at its ends.
    assert sampler.gains(parameters, 1) == pytest.approx([shipped.estimate], rel=0.003)


def test_effort_is_asked_for_on_the_command_line_and_cached():
    found, said = cli_json("bound", "case2", "--effort", 0.02), []
    bound = upper_bound("case2", effort=0.02, progress=said.append)
    assert not any("the bound" in line for line in said)
    assert bound.upper_bound == found["upper_bound"] > solve("case2", "any").gain
    assert upper_bound("case2", effort=0.02, seed=1, progress=said.append) != bound
    assert said[-1] == "sampling the bound: block 12 of 12"


@pytest.mark.parametrize("effort", ["0", "-1", "nan", "1e9", "2 --quick"])
def test_bad_effort_is_refused(effort):
    result = cli("bound", "case2", "--effort", *effort.split())
    assert result.exit_code == 2 and "effort" in result.stderr
