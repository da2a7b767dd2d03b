"""The hindsight bound: tune penalties on some arrivals, then average the cheapest plans on others.

This is an information relaxation. A policy that cannot see ahead pays no penalty on average, and
pays no less in a block than the cheapest plan. Blocks are independent and identically distributed,
so the mean cost of those plans is below every policy's long-run cost, at any block length. The
reference policy affects only how tight the bound is: its trajectory depends on the arrivals alone,
and not on the plan.
"""

from typing import NamedTuple

import numpy as np

from gym_typemating.baselines.approximate.adam import Adam
from gym_typemating.baselines.bounds.hindsight import Hindsight
from gym_typemating.baselines.bounds.penalties import PenaltyNetwork
from gym_typemating.baselines.bounds.reference_policy import ReferencePolicy, Trajectory
from gym_typemating.baselines.bounds.two_sided_model import TwoSidedModel
from gym_typemating.mdp.symmetry import symmetries
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.simulation.replications import new_replications
from gym_typemating.utils.memory import require_memory
from gym_typemating.utils.progress import report_progress

_MAX_SYMMETRIES = 192
_STEP_SIZE = 0.008
_PERIODS_PER_STEP = 600
_MAX_WINDOW = 4000
# The periods discarded at the start of each tuning step, while the decaying sums build up.
_BURN_IN = 30


class Budget(NamedTuple):
    """The amount of work that goes into the bound.

    Attributes:
        steps: The gradient steps of tuning.
        hidden: The hidden units of the penalty network.
        blocks: The independent blocks that are sampled.
        block: The periods in a block.
        window: The periods in one assignment problem of a block.
        tuning_window: The periods in one assignment problem during tuning.
    """

    steps: int
    hidden: int
    blocks: int
    block: int
    window: int
    tuning_window: int


def _budget(model: TwoSidedModel, sample: np.ndarray, group_size: int, effort: float) -> Budget:
    """Return a budget proportional to ``effort``. It depends on no clock, so results repeat."""
    probabilities = model.by_entry(model.probabilities)
    # About how many periods the stock takes to forget where it was.
    arrival_variance = max((probabilities * (1 - probabilities)).sum(), 0.1)
    relaxation_time = sample.var(axis=0).sum() / arrival_variance
    window = int(np.clip(24 * relaxation_time, 240, _MAX_WINDOW))
    cost_per_period = 0.4 + 0.45 * (window / 600) ** 1.3 + 0.15 * (model.size / 16) ** 1.5
    periods = 600_000 * effort / cost_per_period
    blocks = int(np.clip(12 * effort**0.5, 12, 30))
    block = int(np.clip(periods / blocks, 100, min(200_000, 4e6 / model.size)))
    return Budget(
        steps=round(900 * effort / cost_per_period),
        # More units pay only with enough steps, or enough shared weights, to tune them.
        hidden=768 if effort * min(group_size, 8) >= 24 else 384,
        blocks=max(blocks, round(periods / block)),
        block=block,
        # Refusals depend on the difference between the sides, which relaxes more slowly than the
        # rest of the stock.
        window=min(window * (4 if model.timed else 1), _MAX_WINDOW),
        tuning_window=window // 2,
    )


class Sampler:
    """Tunes the penalties of one problem, and samples the bound with them."""

    def __init__(self, reference_policy: ReferencePolicy, effort: float) -> None:
        self.reference_policy = reference_policy
        self.model = TwoSidedModel(reference_policy.problem)
        self.hindsight, size = Hindsight(self.model), self.model.size
        self._tuning = new_replications(size, 1, Purpose.TUNING, 0, 3)
        sample = reference_policy.simulate(self._tuning, 40_000).stocks[5000::5]
        group = symmetries(reference_policy.problem, _MAX_SYMMETRIES)
        self.budget = budget = _budget(self.model, sample, len(group), effort)
        needed = 13 * budget.window**2 + 150 * budget.block * size
        require_memory(needed, "the hindsight bound", "Use --quick, or less effort.")
        rng = generator(Purpose.TUNING, 0, 4)
        self.network = PenaltyNetwork(self.model, group, budget.hidden, sample, rng)

    def tuned(self) -> np.ndarray:
        """Maximise the mean cost of the cheapest plans with Adam, and return the parameters."""
        parameters = self.network.parameters
        steps, length = self.budget.steps, self.budget.tuning_window
        adam = Adam(parameters, 0.01, epsilon_after_correction=True)
        periods = length * max(round(_PERIODS_PER_STEP / length), 1)
        for step in range(1, steps + 1):
            report_progress(f"tuning the bound: step {step:,} of {steps:,}")
            trajectory = self.reference_policy.simulate(self._tuning, _BURN_IN + periods + 1)
            gradient = self._supergradient(trajectory, length)
            step_size = _STEP_SIZE * min(step / 20, 1) * (1 - step / (steps + 1))
            parameters += adam.step(gradient, step_size)
        return parameters

    def _supergradient(self, trajectory: Trajectory, length: int) -> np.ndarray:
        """Return a supergradient of the cost of the cheapest plans of ``length`` periods each."""
        middle = trajectory.part(slice(_BURN_IN, -1))
        values = self.network(self.network.features(trajectory)[_BURN_IN:-1], middle)
        plans = [
            self.hindsight.replan(
                trajectory.stocks[[_BURN_IN + first, _BURN_IN + first + length]],
                *(each[first : first + length] for each in (middle.arrivals, *values[:2])),
            )
            for first in range(0, len(middle.idle), length)
        ]
        # The reference policy's own penalties are a control variate: they have mean zero, and share
        # most of the plans' noise.
        held = np.vstack([plan.stocks for plan in plans]) - middle.stocks
        refused = np.vstack([plan.refused for plan in plans]).astype(np.float32)
        return values.gradient(held, refused - (middle.received() != middle.arrivals))

    def _cost(self, trajectory: Trajectory) -> float:
        """Return a lower bound on the cost per period of one block."""
        features, periods = self.network.features(trajectory), len(trajectory.arrivals)
        spans = (slice(first, first + 1000) for first in range(0, periods, 1000))
        values = [self.network(features[span], trajectory.part(span))[:2] for span in spans]
        penalties, refusals = map(np.vstack, zip(*values, strict=True))
        arrivals, window = trajectory.arrivals, self.budget.window
        return self.hindsight.lower_bound(arrivals, penalties, refusals, window) / periods

    def gains(self, parameters: np.ndarray, seed: int) -> np.ndarray:
        """Return independent samples whose mean is an upper bound, for any ``parameters``."""
        self.network.parameters[:], blocks = parameters, self.budget.blocks
        replications, costs = new_replications(self.model.size, blocks, Purpose.BOUND, seed), []
        for block in range(blocks):
            report_progress(f"sampling the bound: block {block + 1:,} of {blocks:,}")
            trajectory = self.reference_policy.simulate(replications.one(block), self.budget.block)
            costs.append(self._cost(trajectory))
        return self.model.base - np.array(costs)
