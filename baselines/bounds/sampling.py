"""The hindsight bound: tune rebates on some arrivals, then average the cheapest plans on others.

This is an information relaxation. A policy that cannot see ahead gains nothing from the rebates on
average, and pays no less in a block than the cheapest plan. Blocks are independent and alike, so
the mean cost of those plans is below every policy's long-run cost, at any block length. The guide
only makes the bound tight: its path depends on the arrivals alone, and not on the plan.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_typemating.baselines.bounds.hindsight import Hindsight
from gym_typemating.baselines.bounds.penalties import Penalties
from gym_typemating.baselines.bounds.reference_policy import Path, ReferencePolicy
from gym_typemating.baselines.bounds.two_sided_model import TwoSidedModel
from gym_typemating.mdp.symmetry import symmetries
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.simulation.replications import new_replications
from gym_typemating.utils.memory import require_memory

Progress = Callable[[str], None]

_MOST_SYMMETRIES = 192
_STEP_SIZE = 0.008
_STRETCH = 600
_WIDEST = 4000
# Periods for which a stretch's features are left to settle.
_LEAD = 30


class Budget(NamedTuple):
    """How much work goes into the bound."""

    steps: int
    """Of tuning."""
    hidden: int
    blocks: int
    block: int
    """Periods in a block."""
    window: int
    """Periods in one assignment problem of a block."""
    replanned: int
    """The same in tuning."""


def _budget(sides: TwoSidedModel, sample: np.ndarray, symmetric: int, effort: float) -> Budget:
    """Work in proportion to ``effort``. It never depends on a clock, so results repeat."""
    chances = sides.spread(sides.chances)
    # About how many periods the stock takes to forget where it was.
    memory = sample.var(axis=0).sum() / max((chances * (1 - chances)).sum(), 0.1)
    window = int(np.clip(24 * memory, 240, _WIDEST))
    slowness = 0.4 + 0.45 * (window / 600) ** 1.3 + 0.15 * (sides.size / 16) ** 1.5
    periods = 600_000 * effort / slowness
    blocks = int(np.clip(12 * effort**0.5, 12, 30))
    block = int(np.clip(periods / blocks, 100, min(200_000, 4e6 / sides.size)))
    return Budget(
        steps=round(900 * effort / slowness),
        # More units pay only with enough steps, or enough shared weights, to tune them.
        hidden=768 if effort * min(symmetric, 8) >= 24 else 384,
        blocks=max(blocks, round(periods / block)),
        block=block,
        # Refusals hang on the difference between the sides, which remembers longer than the rest.
        window=min(window * (4 if sides.timed else 1), _WIDEST),
        replanned=window // 2,
    )


class Sampler:
    """Tunes rebates for one problem and draws its blocks, along the path of ``guide``."""

    def __init__(self, guide: ReferencePolicy, effort: float) -> None:
        self.guide, self.sides = guide, TwoSidedModel(guide.problem)
        self.hindsight, size = Hindsight(self.sides), self.sides.size
        self._tuning = new_replications(size, 1, Purpose.TUNING, 0, 3)
        sample = guide.follow(self._tuning, 40_000).stocks[5000::5]
        group = symmetries(guide.problem, _MOST_SYMMETRIES)
        self.budget = budget = _budget(self.sides, sample, len(group), effort)
        needed = 13 * budget.window**2 + 150 * budget.block * size
        require_memory(needed, "the hindsight bound", "Use --quick, or less effort.")
        rng = generator(Purpose.TUNING, 0, 4)
        self.rebates = Penalties(self.sides, group, budget.hidden, sample, rng)

    def tuned(self, progress: Progress) -> np.ndarray:
        """Climb the plans' mean cost with Adam, and return the rebates' parameters."""
        parameters, steps, length = (
            self.rebates.parameters,
            self.budget.steps,
            self.budget.replanned,
        )
        mean, square = np.zeros((2, len(parameters)))
        periods = length * max(round(_STRETCH / length), 1)
        for step in range(1, steps + 1):
            progress(f"tuning the bound: step {step:,} of {steps:,}")
            slope = self._slope(self.guide.follow(self._tuning, _LEAD + periods + 1), length)
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            size = _STEP_SIZE * min(step / 20, 1) * (1 - step / (steps + 1))
            parameters += size * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-6)
        return parameters

    def _slope(self, path: Path, length: int) -> np.ndarray:
        middle = path.part(slice(_LEAD, -1))
        priced = self.rebates(self.rebates.features(path)[_LEAD:-1], middle)
        plans = [
            self.hindsight.replan(
                path.stocks[[_LEAD + first, _LEAD + first + length]],
                *(each[first : first + length] for each in (middle.arrivals, *priced[:2])),
            )
            for first in range(0, len(middle.idle), length)
        ]
        # The guide's own rebates have mean zero, and share most of the plans' noise.
        held = np.vstack([plan.stocks for plan in plans]) - middle.stocks
        refused = np.vstack([plan.refused for plan in plans]).astype(np.float32)
        return priced.slope(held, refused - (middle.taken() != middle.arrivals))

    def _cost(self, path: Path) -> float:
        """A floor under the cost per period of one block."""
        features, periods = self.rebates.features(path), len(path.arrivals)
        spans = (slice(first, first + 1000) for first in range(0, periods, 1000))
        priced = [self.rebates(features[span], path.part(span))[:2] for span in spans]
        rebates, refusals = map(np.vstack, zip(*priced, strict=True))
        return self.hindsight.floor(path.arrivals, rebates, refusals, self.budget.window) / periods

    def gains(self, parameters: np.ndarray, seed: int, progress: Progress) -> np.ndarray:
        """Independent samples whose mean no policy's gain exceeds, whatever the ``parameters``."""
        self.rebates.parameters[:], blocks = parameters, self.budget.blocks
        lines, costs = new_replications(self.sides.size, blocks, Purpose.BOUND, seed), []
        for block in range(blocks):
            progress(f"sampling the bound: block {block + 1:,} of {blocks:,}")
            costs.append(self._cost(self.guide.follow(lines.one(block), self.budget.block)))
        return self.sides.base - np.array(costs)
