"""Choose CertaintyEquivalent's prior on training problems, and show what each of its parts gains.

    python scripts/regret_prior.py [--problems N]

The prior is the one of least squared error in the estimated probabilities, over the periods of an
episode, on mixed4-train. The variants are then scored on mixed4-validation, on the same arrivals.
"""

import argparse
from functools import partial

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from gym_typemating import measure_regret, suite
from gym_typemating.baselines import CertaintyEquivalent
from gym_typemating.baselines.approximate.certainty_equivalent import estimate_probabilities
from gym_typemating.evaluation.regret import PERIODS
from gym_typemating.simulation.warmup import half_width

TRAINING_PROBLEMS = 100_000
# Against so large a prior the pooled counts are nothing, and each side is shrunk towards uniform.
NO_POOLING = 1e9


def fit() -> tuple[float, float, float]:
    """Return the best prior and pooling, and the best pseudo-count for sides estimated apart."""
    rng, problems = np.random.default_rng(0), suite("mixed4-train").arrays(range(TRAINING_PROBLEMS))
    truth = np.stack([problems.left, problems.right], axis=1)
    counts = rng.multinomial(rng.integers(PERIODS, size=(len(truth), 1)), truth)

    def error(prior: float, pooling: float) -> float:
        return np.log(np.mean((estimate_probabilities(counts, prior, pooling) - truth) ** 2))

    prior, pooling = minimize(lambda x: error(*x), [5, 5], method="Nelder-Mead").x
    return prior, pooling, minimize_scalar(partial(error, NO_POOLING), bounds=(0.1, 100)).x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=200, help="how many to score variants on")
    problems = suite("mixed4-validation")[: parser.parse_args().problems]
    prior, pooling, apart = fit()
    print(f"prior {prior:.1f}, pooling {pooling:.1f}; with the sides apart, {apart:.1f}")
    variants = {
        "as shipped": {},
        "solved only when the count doubles": {"growth": 2},
        "sides estimated apart": {"prior": NO_POOLING, "pooling": apart},
    }
    shipped = None
    for label, options in variants.items():
        policy = CertaintyEquivalent(**options)
        percents = np.array(measure_regret(policy, problems, episodes=2).percents)
        shipped = percents if shipped is None else shipped
        more = percents - shipped
        print(f"{label}: {percents.mean():.3f}%, {more.mean():+.3f} ± {half_width(more):.3f}")


if __name__ == "__main__":
    main()
