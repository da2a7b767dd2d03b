"""Fit CertaintyEquivalent's prior on training problems.

    python scripts/regret_prior.py

The prior is the one of least squared error in the estimated probabilities, over the periods of an
episode, on mixed4-train.
"""

import numpy as np
from scipy.optimize import minimize

from gym_typemating import suite
from gym_typemating.baselines.approximate.certainty_equivalent import estimate_probabilities
from gym_typemating.evaluation.regret import PERIODS

rng, problems = np.random.default_rng(0), suite("mixed4-train").arrays(range(100_000))
truth = np.stack([problems.left, problems.right], axis=1)
counts = rng.multinomial(rng.integers(PERIODS, size=(len(truth), 1)), truth)


def log_error(parameters: np.ndarray) -> float:
    return np.log(np.mean((estimate_probabilities(counts, *parameters) - truth) ** 2))


prior, pooling = minimize(log_error, [5, 5], method="Nelder-Mead").x
print(f"prior {prior:.1f}, pooling {pooling:.1f}")
