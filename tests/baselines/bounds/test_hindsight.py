"""The steps on which the sampled bound's validity rests, each against a direct calculation."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment, linprog
from support import plants, problems

from gym_typemating import displays, load_problem
from gym_typemating.baselines.approximate.quadratic import quadratic_weights
from gym_typemating.baselines.bounds.assignment import MAX_COST, assign
from gym_typemating.baselines.bounds.hindsight import Hindsight
from gym_typemating.baselines.bounds.penalties import PenaltyNetwork
from gym_typemating.baselines.bounds.reference_policy import ReferencePolicy, Trajectory
from gym_typemating.baselines.bounds.two_sided_model import TwoSidedModel
from gym_typemating.mdp.symmetry import symmetries
from gym_typemating.model.arrivals import Purpose
from gym_typemating.simulation.replications import new_replications

either = st.one_of(problems(), plants())
seeds = st.integers(0, 1000)


@settings(max_examples=60)
@given(st.integers(1, 90), st.sampled_from([1, 5, MAX_COST - 1]), st.booleans(), seeds)
def test_assignments_cost_what_scipys_do_and_their_prices_prove_it(size, most, extreme, seed):
    rng = np.random.default_rng(seed)
    costs = rng.integers(0, most + 1, (size, size)).astype(float)
    if extreme:
        costs[rng.random(costs.shape) < 0.9] = most
    columns, *prices = assign(costs.copy())
    assert sorted(columns) == list(range(size)) and (np.add.outer(*prices) <= costs).all()
    best = costs[linear_sum_assignment(costs)].sum()
    assert costs[range(size), columns].sum() == best == np.sum(prices)


def random_block(model, periods, rng):
    """Arrivals, and arbitrary penalties and costs of refusal."""
    offers = [np.append(max(1 - each.sum(), 0) * model.timed, each) for each in model.probabilities]
    arrivals = np.column_stack([rng.choice(len(p), periods, p=p) - 1 for p in offers])
    size = rng.choice([0.1, 1, 4])
    penalties = size * rng.normal(size=(periods, model.size))
    return arrivals, penalties, model.refusal_cost + size * rng.normal(size=(periods, 2))


def cheapest_plan(model, arrivals, penalties, refusals):
    """By a linear program with a variable for each thing that can become of a half."""
    periods = len(arrivals)
    halves = [(s, k, t) for k, pair in enumerate(arrivals) for s, t in enumerate(pair) if t >= 0]

    def held(half, until):
        side, came, kind = half
        own = penalties[came + 1 : until + 1, model.entries[side].start + kind]
        return (model.holding[side][kind] + (2 * side - 1) * own).sum()

    def loss(side, kind, other):
        return model.losses[(kind, other)[:: 1 - 2 * side]]

    # Each option's cost, its halves, and the left less the right halves that it leaves at the end.
    options = []
    for side in (0, 1):
        old = model.holding[side][model.probabilities[side] > 0]
        options.append((periods * old.min(), [], 1 - 2 * side))
    for half in halves:
        side, came, kind = half
        options.append((held(half, periods - 1), [half], 1 - 2 * side))
        if model.timed:
            options.append((refusals[came, side], [half], 0))
        for k, other in product(
            range(came, periods), np.flatnonzero(model.probabilities[1 - side])
        ):
            old = (k + 1) * model.holding[1 - side][other]
            options.append((held(half, k) + loss(side, kind, other) + old, [half], 0))
        for partner in halves:
            if side < partner[0]:
                times = range(max(came, partner[1]), periods)
                least = min(held(half, k) + held(partner, k) for k in times)
                options.append((least + loss(side, kind, partner[2]), [half, partner], 0))
    costs, members, excess = zip(*options, strict=True)
    rows = [[half in each for each in members] for half in halves]
    rows.append(np.multiply(excess, not model.timed))
    return linprog(costs, A_eq=np.array(rows, float), b_eq=[1] * len(halves) + [0]).fun


@settings(max_examples=80)
@given(either, st.integers(1, 12), seeds)
def test_the_lower_bound_is_the_cheapest_plan_and_no_window_raises_it(problem, periods, seed):
    model = TwoSidedModel(problem)
    block = random_block(model, periods, np.random.default_rng(seed))
    best = cheapest_plan(model, *block)
    bounds = [Hindsight(model).lower_bound(*block, window) for window in (periods, 1, 3, 5)]
    assert bounds[0] == pytest.approx(best, abs=1e-4) and max(bounds) <= best + 1e-9


def trajectory_and_network(problem, periods, seed):
    """A reference policy's trajectory, and a penalty network with random parameters."""
    reference_policy, rng = (
        ReferencePolicy(problem, quadratic_weights(problem, np.zeros(8))),
        np.random.default_rng(seed),
    )
    trajectory = reference_policy.simulate(
        new_replications(problem.types, 1, Purpose.BOUND, seed), periods
    )
    network = PenaltyNetwork(
        TwoSidedModel(problem), symmetries(problem), 24, trajectory.stocks, rng
    )
    network.parameters += 0.3 * rng.normal(size=len(network.parameters))
    return trajectory, network


@given(either, seeds)
def test_a_policy_that_cannot_see_ahead_pays_no_penalty_on_average(problem, seed):
    trajectory, network = trajectory_and_network(problem, 20, seed)
    offers = [
        [(-1, 1 - rate), *enumerate(rate * side)]
        for rate, side in zip(problem.rates, (problem.left, problem.right), strict=True)
    ]
    mean, refusing, size = 0, 0, 0
    for (t, p), (u, q) in product(*offers):
        trajectory.arrivals[-1] = t, u
        values = network(network.features(trajectory), trajectory)
        mean, size = mean + p * q * values.penalties[-1], max(size, np.abs(values.penalties).max())
        refusing += p * q * np.where([t >= 0, u >= 0], values.refusals[-1], 0) if p * q else 0
    assert np.abs(mean).max() <= 1e-5 * max(size, 1)
    if problem.timed:
        lost = network.model.refusal_cost * problem.rates
        assert refusing == pytest.approx(lost, abs=1e-4) and lost.sum() == pytest.approx(
            network.model.base
        )


@pytest.mark.parametrize("name", ["case11", "squared4", "timed4"])
def test_the_reference_policy_has_chosen_before_it_sees_an_arrival(name):
    problem = load_problem(name)
    trajectory, network = trajectory_and_network(problem, 20_000, 0)
    model, before = (
        network.model,
        np.column_stack([np.sign(trajectory.stocks), trajectory.idle > 0]),
    )
    innovation = model.stock_changes(trajectory.arrivals) - [1, -1] @ model.by_entry(
        model.probabilities
    )
    assert np.abs(before.T @ innovation).max() < 4 * 20_000**0.5 * 0.7
    # The next stock has seen it: what the policy received leaves only as pairs.
    removed = (trajectory.stocks + model.stock_changes(trajectory.received()))[
        :-1
    ] - trajectory.stocks[1:]
    assert (
        removed.any() and not removed.sum(axis=1).any() and trajectory.idle.any() == problem.timed
    )


@pytest.mark.parametrize("problem", [displays(2), "squared4", "timed2", "timed4"], ids=str)
def test_gradients_agree_with_finite_differences(problem):
    trajectory, network = trajectory_and_network(load_problem(problem), 60, 1)
    rng, timed = np.random.default_rng(2), network.model.timed
    trajectory = Trajectory(
        trajectory.arrivals, trajectory.stocks, rng.integers(4, size=60) * timed
    )
    features, start = network.features(trajectory), network.parameters.copy()
    held, refused = rng.normal(size=trajectory.stocks.shape), rng.random((60, 2)) * timed
    held -= held.mean(axis=1, keepdims=True) * (not timed)
    nudge = 3e-4 * rng.normal(size=len(start))

    def cost(parameters):
        network.parameters = parameters
        values = network(features, trajectory)
        return ((values.refusals * refused).sum() if timed else 0) - (values.penalties * held).sum()

    gradient = network(features, trajectory).gradient(held, refused)
    change = (cost(start + nudge) - cost(start - nudge)) / 2
    assert change == pytest.approx(network.scale * gradient @ nudge, rel=0.01)
