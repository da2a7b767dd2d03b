"""Running a policy on recorded arrivals, from empty stock, as the environment would."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from gym_typemating.evaluation.measure import EXTERNAL_PERIODS, PERIODS, with_mating_rule
from gym_typemating.integrations.external_policy import ExternalPolicy, playable
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.model.dynamics import Rules, make_rules
from gym_typemating.model.prices import Prices, default_prices
from gym_typemating.model.problem import Problem
from gym_typemating.model.recorded import check_arrivals
from gym_typemating.model.stocks import halves_by_type
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import COLUMNS, FORCED, HELD, LOSS, Replications
from gym_typemating.simulation.settings import Settings
from gym_typemating.simulation.warmup import run_for

_FEWEST_SHUFFLES, _MOST_SHUFFLES = 5, 32


@dataclass(frozen=True)
class Replay:
    """What a policy earned on one sequence of arrivals."""

    profit: float
    """The sum of the rewards. The stock left over counts for nothing."""
    per_period: float
    mean_stock: float
    limit_rate: float
    """The share of periods in which ``max_inventory`` forced a mating."""
    left_over: tuple[list[int], list[int]]
    """The left and the right halves of each type, after the last arrival."""
    shuffled: float | None
    """The mean profit per period on the same halves in random order. None if that takes long."""
    shuffled_range: float | None
    """95% of random orders give within this of ``shuffled``."""


def _run(policy: Policy, problem: Problem, rules: Rules) -> tuple[float, Replications]:
    """Return the profit on ``rules.recorded``, and the replication as it ends."""
    stocks = np.zeros((1, problem.types), dtype=np.int32)
    replication = Replications(
        stocks, np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros((1, COLUMNS))
    )
    policy.restart()
    run_for(policy, rules, replication, len(rules.recorded))
    profit = -replication.totals[0, LOSS]
    if not problem.is_plant:
        # The profit is the price of the halves that were used, less the losses.
        sides = zip(rules.recorded.T, halves_by_type(problem, stocks[0]), strict=True)
        used = sum(np.bincount(came, minlength=len(kept)) - kept for came, kept in sides)
        profit += used @ default_prices(problem).left
    return float(profit), replication


def replay(policy: Any, problem: Problem, arrivals: Any, settings: Settings) -> Replay:
    """Run the policy on ``arrivals``, and on as many shuffles as ``settings.periods`` allows.

    Each side is shuffled by itself. That keeps the log's mix and length, and removes what the model
    leaves out: drift, clusters, and any link between the sides.
    """
    settings = with_mating_rule(settings, policy, problem)
    recorded = check_arrivals("arrivals", arrivals, problem)
    # An idle machine forgoes its half, so a plant's profit is not fixed by the log's prices.
    # Under prices of 0, a loss is minus the reward.
    zero_prices = Prices(0 * problem.left, 0 * problem.right) if problem.is_plant else None
    rules = make_rules(problem, settings.rule, settings.max_inventory, zero_prices)
    rules, periods = rules._replace(recorded=recorded), len(recorded)
    policy = playable(policy, problem, settings.max_inventory, settings.rule)
    budget = EXTERNAL_PERIODS if isinstance(policy, ExternalPolicy) else PERIODS
    profit, replication = _run(policy, problem, rules)
    count = min((settings.periods or budget) // periods, _MOST_SHUFFLES)
    mean = spread = None
    if count >= _FEWEST_SHUFFLES:
        rng, gains = generator(Purpose.EVALUATION, settings.seed, 1), np.empty(count)
        for index in range(count):
            rng.permuted(recorded, axis=0, out=recorded)
            gains[index] = _run(policy, problem, rules)[0] / periods
        mean = float(gains.mean())
        spread = float(stdtrit(count - 1, 0.975) * gains.std(ddof=1) * np.sqrt(1 + 1 / count))
    left, right = halves_by_type(problem, replication.stocks[0])
    held, forced = (replication.totals[0, [HELD, FORCED]] / periods).tolist()
    kept = left.tolist(), right.tolist()
    return Replay(profit, profit / periods, held, forced, kept, mean, spread)
