"""The paper's figures, for any policies: decision regions, and gain against holding cost."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_typemating.baselines.exact.optimal import Optimal
from gym_typemating.baselines.exact.sizing import affordable_cover
from gym_typemating.measuring.foreign import ForeignPolicy, NotStationaryError
from gym_typemating.measuring.policy import Policy
from gym_typemating.measuring.settings import Settings
from gym_typemating.model.catalog import ProblemLike, load_problem
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import WAIT
from gym_typemating.scoreboard.comparison import measure_named
from gym_typemating.scoreboard.names import title_of, track_by_name, with_track
from gym_typemating.scoreboard.policies import make_policy, split_name
from gym_typemating.scoring.limits import gain_caveat
from gym_typemating.scoring.references import optimum_for, reference_for
from gym_typemating.scoring.tracks import track_of
from gym_typemating.support.errors import LimitWarning, whole_number
from gym_typemating.support.figures import (
    COLOURS,
    MARKERS,
    add_legend,
    check_picture_path,
    new_figure,
    save_figure,
)
from gym_typemating.support.text import for_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["decision_regions", "gain_against_holding_cost"]
HOLDING_COSTS = (0.02, 0.05, 0.1, 0.2, 0.5)
GAIN_POLICIES = ("h1", "h2", "lookahead")
_WAITING, _MASKED = "#F0F0F0", "#000000"


def _slice(
    problem: Problem, types: Sequence[int] | None, reach: int
) -> tuple[list[int], np.ndarray]:
    """The chosen types, and a grid of stocks in which the last of them balances the others."""
    chosen = list(range(min(problem.types, 3)) if types is None else types)
    if len(chosen) not in (2, 3) or len(set(chosen) & set(range(problem.types))) != len(chosen):
        raise ValueError(
            f"types must be 2 or 3 different numbers from 0 to {problem.types - 1}, not {chosen}"
        )
    line = np.arange(-reach, reach + 1)
    grid = np.zeros((len(line) if len(chosen) == 3 else 1, len(line), problem.types), np.int32)
    grid[..., chosen[0]] = line
    if len(chosen) == 3:
        grid[..., chosen[1]] = line[:, None]
    grid[..., chosen[-1]] = -grid.sum(axis=-1)
    return chosen, grid


def _choices(policy: Any, problem: Problem, stocks: np.ndarray) -> np.ndarray:
    """The policy's action at each stock; -1 where that action is masked."""
    if not isinstance(policy, Policy):
        policy = ForeignPolicy(policy, problem, MAX_INVENTORY, None, True)
    try:
        actions = policy.actions(stocks.copy())
    except NotStationaryError:
        raise ValueError(
            f"{policy.name} is stochastic or keeps a state: it has no regions"
        ) from None
    legal = [
        legal_actions(n[None], MAX_INVENTORY)[0, a] for n, a in zip(stocks, actions, strict=True)
    ]
    return np.where(legal, actions, -1)


def decision_regions(
    problem: ProblemLike,
    policies: Sequence[str] | Mapping[str, Any] | None = None,
    *,
    types: Sequence[int] | None = None,
    reach: int = 10,
    matings: str = "one",
    out: str | os.PathLike[str] | None = None,
) -> "Figure":
    """Draw what each policy does at each stock, side by side (the paper's Figures 1 and 2).

    Args:
        problem: A problem in any form.
        policies: Names as on the command line, or a mapping from titles to names or policies.
            By default H2, beside the optimum or, where that is out of reach, lookahead.
        types: Two or three types to vary, by default the first; the rest have no stock.
        reach: The largest stock shown on each axis, at most 50.
        matings: The rule for policies given by name.
        out: A PNG, SVG or PDF file to save to.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    problem, path = load_problem(problem), out and check_picture_path(out)
    chosen, grid = _slice(problem, types, whole_number("reach", reach, 1, MAX_INVENTORY // 2))
    if policies is None:
        solvable = optimum_for(problem, matings, MAX_INVENTORY) is not None
        policies = ["optimal" if solvable else "lookahead", "h2"]
    if not isinstance(policies, Mapping):
        policies = {title_of(name): name for name in policies}
    count = whole_number("the number of policies", len(policies), 1, 12)
    labels = [for_plot(label) for label in problem.labels]
    pairs = [(t, u) for t in chosen for u in chosen if t != u]
    legend = {WAIT: ("wait", _WAITING), -1: ("masked action", _MASKED)} | {
        1 + t * problem.types + u: (f"mate left {labels[t]}, right {labels[u]}", colour)
        for (t, u), colour in zip(pairs, COLOURS, strict=False)
    }
    flat = len(chosen) == 2
    figure = new_figure(7, 1.3 + 0.9 * count) if flat else new_figure(2.6 + 3.3 * count, 3.9)
    panels = figure.subplots(*((count, 1) if flat else (1, count)), squeeze=False, sharex=True)
    shown, edge = set(), reach + 0.5
    for axes, (title, policy) in zip(panels.flat, policies.items(), strict=True):
        knows = track_by_name(policy) if isinstance(policy, str) else None
        if policy == "optimal":
            # The picture shows stocks that the policy never reaches, so they must be solved too.
            cover = affordable_cover(problem, 2 * reach + 10, 500_000)
            policy = Optimal(problem, matings, cover=cover)
        elif isinstance(policy, str):
            policy = make_policy(policy, problem, Settings(matings))
        knows = knows or track_of(policy)
        actions = _choices(policy, problem, grid.reshape(-1, problem.types)).tolist()
        shown |= set(actions)
        axes.pcolormesh(
            np.arange(-edge, edge + 1),
            [0, 1] if flat else np.arange(-edge, edge + 1),
            np.reshape([list(legend).index(action) for action in actions], grid.shape[:2]),
            cmap=ListedColormap([colour for _, colour in legend.values()]),
            vmin=-0.5,
            vmax=len(legend) - 0.5,
            edgecolors="white",
            linewidth=0.3 if reach <= 20 else 0,
        )
        axes.set_title(for_plot(title) + f" (knows {knows})" * bool(knows))
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        if flat:
            axes.set_yticks([])
        else:
            axes.yaxis.set_major_locator(MaxNLocator(7, integer=True))
            axes.set(aspect="equal", ylabel=f"left minus right, type {labels[chosen[1]]}")
        if not flat or axes is panels.flat[-1]:
            axes.set_xlabel(f"left minus right, type {labels[chosen[0]]}")
    handles = [
        Patch(facecolor=colour, edgecolor="grey", label=text)
        for action, (text, colour) in legend.items()
        if action in shown
    ]
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    figure.suptitle(
        f"{for_plot(problem.name)}, h = {problem.holding_cost:g}; "
        f"type {labels[chosen[-1]]} holds the balance"
    )
    if path:
        save_figure(figure, path)
    return figure


def gain_against_holding_cost(
    problem: ProblemLike = "display16",
    policies: Sequence[str] = GAIN_POLICIES,
    *,
    holding_costs: Sequence[float] = HOLDING_COSTS,
    matings: str = "one",
    periods: int | None = None,
    quick: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> "Figure":
    """Draw each policy's gain, under the optimum or a bound (the paper's Figure 3).

    ``policies`` are names as on the command line; each is built anew for each holding cost.
    ``quick`` leaves out the bound that samples, which takes about a minute a point.
    """
    path = out and check_picture_path(out)
    base = load_problem(problem)
    problems = sorted(map(base.with_holding_cost, holding_costs), key=lambda p: p.holding_cost)
    whole_number("the number of holding costs", len(problems), 1)
    settings = Settings(matings, periods=periods)
    for name in policies:
        split_name(name)
    report = progress or (lambda status: None)
    curves: dict[str, list[tuple[float, float, float]]] = {name: [] for name in policies}
    ceiling, tracks, caveats = [], {}, []
    for each in problems:
        cost = each.holding_cost
        for name, points in curves.items():
            report(f"{name} at h = {cost:g}")
            result, tracks[name] = measure_named(name, each, settings)
            rate = getattr(result, "limit_rate", None)
            caveats.append(gain_caveat(f"{title_of(name)} at h = {cost:g}", rate, MAX_INVENTORY))
            points.append((cost, result.gain, result.half_width))
        report(f"ceiling at h = {cost:g}")
        # Rule `any` allows the most, so its optimum lies above every curve.
        top = reference_for(each, "any", MAX_INVENTORY, quick)
        ceiling.append((cost, top.gain, top.kind))
        caveats.append(top.caveat and f"at h = {cost:g}, {top.caveat}")
    for caveat in filter(None, caveats):
        warnings.warn(caveat, LimitWarning, stacklevel=2)
    figure = gain_figure(base.name, curves, ceiling, tracks, quick)
    if path:
        save_figure(figure, path)
    return figure


def gain_figure(
    title: str,
    curves: Mapping[str, Sequence[tuple[float, float, float]]],
    ceiling: Sequence[tuple[float, float, str]],
    tracks: Mapping[str, str | None],
    quick: bool,
) -> "Figure":
    """Draw points (h, gain, half-width) by policy, under points (h, reference, its kind)."""
    figure = new_figure(5.6, 4.4)
    axes = figure.subplots()
    costs, tops, kinds = zip(*sorted(ceiling), strict=True)
    handles: list[Any] = axes.plot(costs, tops, "k--", marker="_")
    for index, points in enumerate(curves.values()):
        colour, marker = COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)]
        x, y, error = zip(*sorted(points), strict=True)
        handles.append(axes.errorbar(x, y, error, color=colour, marker=marker))
    top = "optimum" if set(kinds) == {"exact"} else "quick " * quick + "upper bound"
    labels = [with_track(name, tracks[name]) for name in curves]
    add_legend(figure, handles, ["best known" if "best known" in kinds else top, *labels])
    axes.set(xscale="log", xlabel="holding cost h", ylabel="gain", title=for_plot(title))
    axes.set_xticks(costs, [f"{cost:g}" for cost in costs])
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    return figure
