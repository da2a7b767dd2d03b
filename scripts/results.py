"""The tables of results that need no training, from the gains that `compare` shows.

python scripts/results.py          # docs/results.md
python scripts/results.py suites   # docs/suites.md
"""

import csv
import sys
from pathlib import Path

import numpy as np

from gym_typemating import Evaluation, Problem, evaluate, load_problem
from gym_typemating.baselines.approximate.network import AfterstatePolicy
from gym_typemating.baselines.approximate.weights import initial_weights, unpack
from gym_typemating.benchmark.plan import expand
from gym_typemating.evaluation.gain import Gain
from gym_typemating.evaluation.task import task_of
from gym_typemating.model.catalog import CASES
from gym_typemating.scoreboard.comparison import compare
from gym_typemating.scoreboard.names import title_of
from gym_typemating.scoreboard.registry import SHIPPED_SUITES

PAPER = Path(__file__).parents[1] / "tests" / "data" / "paper-results.csv"
NAMES = ["h1", "h2", "lookahead", "dqn", "ppo"]
PLAIN = ["dqn-plain", "ppo-plain"]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row("---", *["--:"] * (len(cells) - 1))


def cell(result: Evaluation) -> str:
    spread = f" ± {result.half_width:.3f}" if result.half_width else ""
    return f"{result.gain:.3f}{spread} ({result.percent_below_optimal:z.2f})"


def scores(problem: Problem, names: list[str]) -> dict[str, Evaluation]:
    board = compare(task_of(problem), names, Gain)
    return {name: result.evaluations[0] for name, result in board.results.items()}


def print_nothing(status: str) -> None:
    pass


def untrained(name: str) -> float:
    """The gain of the weights with which both afterstate agents start."""
    problem = load_problem(name)
    flat, units = initial_weights(problem, 0, np.random.default_rng(0))
    return evaluate(AfterstatePolicy(problem, unpack(flat * units, problem), 100), problem).gain


def summary(boards: dict[str, dict[str, Evaluation]], names: list[str]) -> None:
    header("policy", "knows", "% below, mean", "gain over H2, mean", "worst case, % below")
    for name in names:
        gaps = {case: board[name].percent_below_optimal or 0 for case, board in boards.items()}
        lead = np.mean([board[name].gain - board["h2"].gain for board in boards.values()])
        case = max(gaps, key=gaps.__getitem__)
        mean, worst = np.mean([*gaps.values()]), f"{gaps[case]:.3f} ({case})"
        row(title_of(name), boards[case][name].knows, f"{mean:.3f}", f"{lead:+.3f}", worst)


def suite_table() -> None:
    """Print the default scoreboards of the test suites side by side."""
    boards = [compare(task_of(name), [], Gain).results for name in SHIPPED_SUITES]
    header("policy", "knows", *(f"`{name}`" for name in SHIPPED_SUITES))
    for name in boards[0]:
        if name != "optimal":
            results = [board[name] for board in boards]
            cells = [f"{r.mean:z.2f} ± {r.half_width:.2f} ({r.worst:z.1f})" for r in results]
            row(title_of(name), results[0].evaluations[0].knows, *cells)


def problem_tables() -> None:
    """Print the tables of the paper's cases and of sixteen types."""
    boards = {case: scores(load_problem(case), NAMES) for case in CASES}
    summary(boards, NAMES)

    twelve = [problem for problem in map(load_problem, CASES) if problem.holding_cost == 0.05]
    plain = {problem.name: scores(problem, ["h2", *PLAIN]) for problem in twelve}
    summary(plain, ["h2", *PLAIN])
    lead = min(board[name].gain - board["h2"].gain for board in plain.values() for name in PLAIN)
    print(f"\nThe plain agents' least lead over H2: {lead:+.4f}")

    header("problem", *map(title_of, NAMES), "optimum", "paper: H1, H2, optimum")
    with PAPER.open() as file:
        for (case, board), printed in zip(boards.items(), csv.DictReader(file), strict=True):
            theirs = ", ".join(f"{float(printed[key]):.2f}" for key in ("h1", "h2", "optimal"))
            row(case, *map(cell, board.values()), f"{board['h2'].reference:.3f}", theirs)

    header("h", *map(title_of, NAMES[:3]), "upper bound")
    for problem in expand(["displays"], None):
        board = scores(problem, NAMES[:3])
        row(problem.holding_cost, *map(cell, board.values()), f"{board['h2'].reference:.3f}")

    gains = {name: untrained(name) for name in (*CASES, "display16")}
    wins = sum(gains[case] > boards[case]["h2"].gain for case in CASES)
    shown = ", ".join(f"{name} {gains[name]:.3f}" for name in ("case2", "case11", "display16"))
    print(f"\nUntrained, the afterstate agents beat H2 on {wins} cases, and earn: {shown}")


if __name__ == "__main__":
    if sys.argv[1:] == ["suites"]:
        suite_table()
    else:
        problem_tables()
