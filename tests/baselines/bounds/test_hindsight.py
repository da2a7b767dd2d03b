"""The steps on which the sampled bound's validity rests, each against a plain calculation."""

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
from gym_typemating.baselines.bounds.penalties import Penalties
from gym_typemating.baselines.bounds.reference_policy import Path, ReferencePolicy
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


def random_block(sides, periods, rng):
    """Arrivals, and any rebates and costs of refusal."""
    offers = [np.append(max(1 - each.sum(), 0) * sides.timed, each) for each in sides.chances]
    arrivals = np.column_stack([rng.choice(len(p), periods, p=p) - 1 for p in offers])
    size = rng.choice([0.1, 1, 4])
    rebates = size * rng.normal(size=(periods, sides.size))
    return arrivals, rebates, sides.refusal + size * rng.normal(size=(periods, 2))


def cheapest_plan(sides, arrivals, rebates, refusals):
    """By a linear program with a variable for each thing that can become of a half."""
    periods = len(arrivals)
    halves = [(s, k, t) for k, pair in enumerate(arrivals) for s, t in enumerate(pair) if t >= 0]

    def held(half, until):
        side, came, kind = half
        own = rebates[came + 1 : until + 1, sides.entries[side].start + kind]
        return (sides.holding[side][kind] + (2 * side - 1) * own).sum()

    def loss(side, kind, other):
        return sides.losses[(kind, other)[:: 1 - 2 * side]]

    # Each option's cost, its halves, and the left less the right halves that it leaves at the end.
    options = []
    for side in (0, 1):
        old = sides.holding[side][sides.chances[side] > 0]
        options.append((periods * old.min(), [], 1 - 2 * side))
    for half in halves:
        side, came, kind = half
        options.append((held(half, periods - 1), [half], 1 - 2 * side))
        if sides.timed:
            options.append((refusals[came, side], [half], 0))
        for k, other in product(range(came, periods), np.flatnonzero(sides.chances[1 - side])):
            old = (k + 1) * sides.holding[1 - side][other]
            options.append((held(half, k) + loss(side, kind, other) + old, [half], 0))
        for partner in halves:
            if side < partner[0]:
                times = range(max(came, partner[1]), periods)
                least = min(held(half, k) + held(partner, k) for k in times)
                options.append((least + loss(side, kind, partner[2]), [half, partner], 0))
    costs, members, excess = zip(*options, strict=True)
    rows = [[half in each for each in members] for half in halves]
    rows.append(np.multiply(excess, not sides.timed))
    return linprog(costs, A_eq=np.array(rows, float), b_eq=[1] * len(halves) + [0]).fun


@settings(max_examples=80)
@given(either, st.integers(1, 12), seeds)
def test_the_floor_is_the_cheapest_plan_and_no_window_raises_it(problem, periods, seed):
    sides = TwoSidedModel(problem)
    block = random_block(sides, periods, np.random.default_rng(seed))
    best = cheapest_plan(sides, *block)
    floors = [Hindsight(sides).floor(*block, window) for window in (periods, 1, 3, 5)]
    assert floors[0] == pytest.approx(best, abs=1e-4) and max(floors) <= best + 1e-9


def guided(problem, periods, seed):
    """A path, and rebates with random parameters."""
    guide, rng = (
        ReferencePolicy(problem, quadratic_weights(problem, np.zeros(8))),
        np.random.default_rng(seed),
    )
    path = guide.follow(new_replications(problem.types, 1, Purpose.BOUND, seed), periods)
    rebates = Penalties(TwoSidedModel(problem), symmetries(problem), 24, path.stocks, rng)
    rebates.parameters += 0.3 * rng.normal(size=len(rebates.parameters))
    return path, rebates


@given(either, seeds)
def test_a_policy_that_cannot_see_ahead_gains_nothing_from_rebates(problem, seed):
    path, rebates = guided(problem, 20, seed)
    offers = [
        [(-1, 1 - rate), *enumerate(rate * side)]
        for rate, side in zip(problem.rates, (problem.left, problem.right), strict=True)
    ]
    mean, refusing, size = 0, 0, 0
    for (t, p), (u, q) in product(*offers):
        path.arrivals[-1] = t, u
        priced = rebates(rebates.features(path), path)
        mean, size = mean + p * q * priced.rebates[-1], max(size, np.abs(priced.rebates).max())
        refusing += p * q * np.where([t >= 0, u >= 0], priced.refusals[-1], 0) if p * q else 0
    assert np.abs(mean).max() <= 1e-5 * max(size, 1)
    if problem.timed:
        lost = rebates.sides.refusal * problem.rates
        assert refusing == pytest.approx(lost, abs=1e-4) and lost.sum() == pytest.approx(
            rebates.sides.base
        )


@pytest.mark.parametrize("name", ["case11", "squared4", "timed4"])
def test_the_guide_has_chosen_before_it_sees_an_arrival(name):
    problem = load_problem(name)
    path, rebates = guided(problem, 20_000, 0)
    sides, before = rebates.sides, np.column_stack([np.sign(path.stocks), path.idle > 0])
    surprise = sides.moves(path.arrivals) - [1, -1] @ sides.spread(sides.chances)
    assert np.abs(before.T @ surprise).max() < 4 * 20_000**0.5 * 0.7
    # The next stock has seen it: what the guide took in leaves only as pairs.
    removed = (path.stocks + sides.moves(path.taken()))[:-1] - path.stocks[1:]
    assert removed.any() and not removed.sum(axis=1).any() and path.idle.any() == problem.timed


@pytest.mark.parametrize("problem", [displays(2), "squared4", "timed2", "timed4"], ids=str)
def test_slopes_agree_with_differences(problem):
    path, rebates = guided(load_problem(problem), 60, 1)
    rng, timed = np.random.default_rng(2), rebates.sides.timed
    path = Path(path.arrivals, path.stocks, rng.integers(4, size=60) * timed)
    features, start = rebates.features(path), rebates.parameters.copy()
    held, refused = rng.normal(size=path.stocks.shape), rng.random((60, 2)) * timed
    held -= held.mean(axis=1, keepdims=True) * (not timed)
    nudge = 3e-4 * rng.normal(size=len(start))

    def cost(parameters):
        rebates.parameters = parameters
        priced = rebates(features, path)
        return ((priced.refusals * refused).sum() if timed else 0) - (priced.rebates * held).sum()

    slope = rebates(features, path).slope(held, refused)
    change = (cost(start + nudge) - cost(start - nudge)) / 2
    assert change == pytest.approx(rebates.money * slope @ nudge, rel=0.01)
