"""How far lookahead is from optimal on seeded random problems, ten of each of four kinds.

python scripts/lookahead_gaps.py
"""

import warnings

import numpy as np

from gym_typemating import NotConvergedError, Problem, ProblemWarning, TooLargeError, evaluate
from gym_typemating.baselines import Lookahead, solve

KINDS = ("paper's model, rule one", "paper's model, rule any", "paired plant", "timed plant")


def random_problem(kind: int, seed: int) -> tuple[Problem, str | None]:
    """Whole values from 0 to 10, and for the first kind 5 more for a match."""
    rng = np.random.default_rng([kind, seed])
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
    for kind, title in enumerate(KINDS):
        gaps = np.array([gap(*random_problem(kind, seed)) for seed in range(10)])
        gaps = gaps[~np.isnan(gaps)]
        print(f"| {title} | {len(gaps)} | {np.median(gaps):z.3f} | {gaps.max():.3f} |", flush=True)
