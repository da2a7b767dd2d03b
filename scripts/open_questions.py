"""The tables and the first picture of docs/plant.md, on the questions that the paper leaves open.

python scripts/open_questions.py [matching] [stopping]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from results import row

from gym_typemating import Problem, ProblemWarning, evaluate, load_problem
from gym_typemating.baselines import H1, Batch, Immediate, MaxWeight, TabularModel, solve
from gym_typemating.mdp.value_iteration import iterate
from gym_typemating.model.actions import decode_action
from gym_typemating.model.catalog import as_plant
from gym_typemating.utils.figures import COLOURS, MARKERS, add_legend, new_figure, save_figure

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "matching.png"
COSTS = (0.05, 0.1, 0.2, 0.5)
COLUMNS = ("best that matches at once", "H1", "batch", "MaxWeight")


def gain_and_gap(best: float, gain: float) -> str:
    return f"{gain:.3f} ({100 * (1 - gain / best):.2f})"


def matching_gains(plant: Problem) -> list[float]:
    with warnings.catch_warnings(action="ignore", category=ProblemWarning):
        paper = Problem(plant.values, plant.left, plant.right, plant.holding_cost)
    policies = H1(paper), Batch(plant), MaxWeight(plant)
    gains = [evaluate(policy, policy.problem, reference=1).gain for policy in policies]
    return [solve(paper, "any").gain, *gains]


def matching() -> None:
    row("problem", "h", "optimum", *COLUMNS)
    row("---", *["--:"] * 6)
    figure = new_figure(7, 3.2)
    for axes, name in zip(figure.subplots(1, 2, sharey=True), ("squared4", "window4"), strict=True):
        gaps = []
        for cost in COSTS:
            plant = load_problem(name, cost)
            best, gains = solve(plant).gain, matching_gains(plant)
            row(f"`{name}`", cost, f"{best:.3f}", *(gain_and_gap(best, gain) for gain in gains))
            gaps.append(100 * (1 - np.array(gains) / best))
        lines = zip(np.transpose(gaps), COLOURS, MARKERS, strict=False)
        handles = [axes.plot(COSTS, y, color=c, marker=m)[0] for y, c, m in lines]
        axes.set(xscale="log", xlabel="holding cost h", title=name)
        axes.set_xticks(COSTS, map(str, COSTS))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="% below the plant's optimum", ylim=(0, None))
    add_legend(figure, handles, COLUMNS)
    save_figure(figure, FIGURE)


def never_stopping(plant: Problem) -> float:
    """The optimum among policies that leave both machines running until their buffers fill."""
    model = TabularModel(plant)
    rows = np.flatnonzero(decode_action(model.actions, plant.values.size)[0] == 0)
    rewards, transitions = model.rewards[rows], model.transitions[rows]
    starts = np.flatnonzero(np.diff(model.state_indices[rows], prepend=-1))

    def sweep(values: np.ndarray, out: np.ndarray) -> None:
        np.maximum.reduceat(rewards + transitions @ values, starts, out=out)

    result = iterate(sweep, np.zeros(len(starts)), lambda gain: 1e-6, 100_000)
    assert result.converged
    return result.low


def stopping() -> None:
    row("buffers", "optimum", "best that never stops", "`immediate`, tuned levels")
    row(*["--:"] * 4)
    for size in (2, 4, 6, 8, 12, 20):
        plant = as_plant(load_problem("timed2"), buffers=[size, size])
        best, simple = solve(plant).gain, evaluate(Immediate(plant), plant).gain
        row(
            size,
            f"{best:.3f}",
            gain_and_gap(best, never_stopping(plant)),
            gain_and_gap(best, simple),
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["matching", "stopping"]:
        {"matching": matching, "stopping": stopping}[part]()
        print()
