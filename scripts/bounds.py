"""Print the tables of docs/bounds.md: how close the upper bound is to lookahead, or to the optimum.

python scripts/bounds.py large|random
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np

from gym_typemating import Problem, ProblemWarning, evaluate
from gym_typemating.baselines import solve, upper_bound
from gym_typemating.baselines.bounds.upper_bounds import transportation_bound
from gym_typemating.benchmark.plan import expand


def lookahead(problem: Problem, rule: str) -> tuple[float, str]:
    result = evaluate("lookahead", problem, matings=rule)
    return result.gain, f"{result.gain:.3f} ± {result.half_width:.3f}"


def large() -> Iterator[list[str]]:
    yield [
        "problem",
        "h",
        "lookahead, `one`",
        "lookahead, `any`",
        "bound",
        "gap, `one`",
        "gap, `any`",
    ]
    for problem in expand(["displays", "squared16", "timed16"], None):
        bound = upper_bound(problem).upper_bound
        gains = [
            lookahead(problem, rule) for rule in (["any"] if problem.paired else ["one", "any"])
        ]
        blank = ["-"] if problem.paired else []
        gaps = [f"{1 - gain / bound:.2%}" for gain, _ in gains]
        shown = [text for _, text in gains]
        yield [
            problem.name,
            f"{problem.holding_cost:g}",
            *blank,
            *shown,
            f"{bound:.3f}",
            *blank,
            *gaps,
        ]


def against_optimum(problem: Problem, effort: float) -> list[str]:
    best, bound = solve(problem, "any").gain, upper_bound(problem, effort=effort).upper_bound
    lost = transportation_bound(problem).upper_bound - best
    found = f"{1 - (bound - best) / lost:.1%}" if lost > 1e-6 else "-"
    return [f"{best:.4f}", f"{bound:.4f}", f"{1 - best / bound:.2%}", found]


def random() -> Iterator[list[str]]:
    yield ["problem", "optimum", "bound", "gap", "cost found"]
    for seed in range(16):
        rng, types = np.random.default_rng(seed), 3 + seed % 4
        fields = [{}, {}, {"model": "plant"}, {"rates": rng.uniform(0.3, 1, 2), "buffers": [5, 5]}]
        # A plant has that many types on its two sides together.
        shape = (types, types) if seed < 8 else (types // 2, types - types // 2)
        values = rng.uniform(0, 8, shape) + 4 * np.eye(*shape)
        left, right = (rng.dirichlet([8] * size) for size in shape)
        with warnings.catch_warnings(action="ignore", category=ProblemWarning):
            problem = Problem(values, left, right, rng.uniform(0.1, 0.4), **fields[seed // 4])
        yield [repr(problem), *against_optimum(problem, 0.2)]


if __name__ == "__main__":
    tables = {table.__name__: table for table in (large, random)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=tables)
    for row in tables[parser.parse_args().table]():
        print(f"| {' | '.join(row)} |", flush=True)
