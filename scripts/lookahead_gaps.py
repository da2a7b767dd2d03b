"""Print lookahead's optimality gap on seeded random problems, ten of each of five kinds.

python scripts/lookahead_gaps.py [KIND_NUMBER ...]
"""

import sys
import warnings
from itertools import product

import numpy as np

from gym_typemating import NotConvergedError, Problem, ProblemWarning, TooLargeError, evaluate
from gym_typemating.baselines import Lookahead, solve

KINDS = (
    "paper's model, rule one",
    "paper's model, rule any",
    "paired plant",
    "timed plant",
    "matching network",
)


def least_slack(edges: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    """Return the least margin by which a set of left types arrives more slowly than its partners.

    The stock is stable without forbidden matings if this is positive (Hall's condition), and the
    traffic is heavy if it is small.
    """
    subsets = np.array(list(product([False, True], repeat=len(left))))[1:-1]
    return float(((subsets @ edges) @ right - subsets @ left).min())


def matching_network(rng: np.random.Generator) -> Problem:
    """Return a paired plant in heavy traffic, whose pairs are worth 0 or are forbidden."""
    rows, columns = rng.integers(3, 5, size=2)
    while True:
        edges = rng.random((rows, columns)) < 0.55
        left, right = rng.dirichlet([5] * rows), rng.dirichlet([5] * columns)
        if edges.any(axis=0).all() and 0.05 < least_slack(edges, left, right) < 0.1:
            return Problem(
                np.where(edges, 0, -1000),
                left,
                right,
                left_holding_cost=rng.integers(1, 6, rows),
                right_holding_cost=rng.integers(1, 6, columns),
            )


def random_problem(kind: int, seed: int) -> tuple[Problem, str | None]:
    """Return a problem and its mating rule.

    Except in a matching network, values are integers from 0 to 10, and for the first kind 5 more
    for a match.
    """
    rng = np.random.default_rng([kind, seed])
    if kind == 4:
        return matching_network(rng), None
    rows, columns = rng.integers(2, 4 if kind == 3 else 5, size=2)
    columns, cost = columns if kind > 1 else rows, rng.choice([0.05, 0.1, 0.2])
    values = rng.integers(0, 11, (rows, columns)) + 5 * np.eye(rows, columns) * (kind == 0)
    chances = rng.dirichlet([3] * rows), rng.dirichlet([3] * columns)
    if kind < 2:
        with warnings.catch_warnings(action="ignore", category=ProblemWarning):
            return Problem(values, *chances, cost), ("one", "any")[kind]
    fields = {
        "left_holding_cost": cost * rng.uniform(0.5, 2, rows),
        "right_holding_cost": cost * rng.uniform(0.5, 2, columns),
    }
    if kind == 3:
        fields |= {"rates": rng.uniform(0.3, 0.9, 2), "buffers": rng.integers(3, 9, size=2)}
    return Problem(values, *chances, **fields), None


def gap(problem: Problem, rule: str | None) -> float:
    try:
        best = solve(problem, rule, max_inventory=100, max_states=1_000_000).gain
    except (TooLargeError, NotConvergedError):
        return np.nan
    result = evaluate(Lookahead(problem, matings=rule), problem, matings=rule, reference=best)
    return 100 * (best - result.gain) / abs(best)


if __name__ == "__main__":
    print("| problems | solved | median, % below | worst |\n|---|--:|--:|--:|")
    for kind in map(int, sys.argv[1:] or range(len(KINDS))):
        gaps = np.array([gap(*random_problem(kind, seed)) for seed in range(10)])
        gaps = gaps[~np.isnan(gaps)]
        cells = KINDS[kind], len(gaps), f"{np.median(gaps):z.3f}", f"{gaps.max():.3f}"
        print("|", " | ".join(map(str, cells)), "|", flush=True)
