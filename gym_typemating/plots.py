"""Figures for any policies: decision regions, gain by holding cost, regret, and critics."""

import os
from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_typemating.agents.diagnosis.result import Diagnosis
from gym_typemating.baselines.exact.optimal import Optimal
from gym_typemating.baselines.exact.sizing import affordable_cover
from gym_typemating.evaluation.caveats import Caveat
from gym_typemating.evaluation.gain import Gain
from gym_typemating.evaluation.loop import Scored, score
from gym_typemating.evaluation.references import optimum_for, reference_for
from gym_typemating.evaluation.regret_result import Regret
from gym_typemating.evaluation.task import task_of
from gym_typemating.evaluation.tracks import track_of
from gym_typemating.integrations.libraries import is_a
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT, encode_mating
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import HOLDING_COSTS
from gym_typemating.scoreboard.names import describe_holding_cost, legend_label, title_of
from gym_typemating.scoreboard.regions import MASKED, UNKNOWN, actions_on_plane, plane_of
from gym_typemating.scoreboard.registry import heuristics_for
from gym_typemating.scoreboard.sources import make_policy, policy_source
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils import figures
from gym_typemating.utils.errors import LimitWarning, whole_number
from gym_typemating.utils.progress import report_progress
from gym_typemating.utils.text import counted, for_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["critic_against_truth", "decision_regions", "gain_against_holding_cost", "regret_curves"]
_STOPS = {STOP_LEFT: ("stop left machine", "<"), STOP_RIGHT: ("stop right machine", ">")}


def _colours(problem: Problem, types: list[int]) -> dict[int, tuple[str, str]]:
    """Return the legend's label and the colour for each mating between these types."""
    lefts, rights = problem.left_labels, problem.right_labels
    pairs = [(t, u) for t in types for u in types if t != u and t < len(lefts) and u < len(rights)]
    found = {WAIT: ("wait", "#F0F0F0"), MASKED: ("masked action", "#000000")}
    for (t, u), colour in zip(pairs, figures.COLOURS, strict=False):
        words = f"mate left {for_plot(lefts[t])}, right {for_plot(rights[u])}"
        found[encode_mating(t, u, len(rights))] = words, colour
    return found | {UNKNOWN: ("impossible, or not solved", "#FFFFFF")}


def _type_name(problem: Problem, number: int) -> str:
    names = (*problem.left_labels[number:][:1], *problem.right_labels[number:][:1])
    return "type " + " / ".join(map(for_plot, dict.fromkeys(names)))


def _draw_regions(
    axes: Any, colours: Mapping[int, tuple[str, str]], matings: np.ndarray, stops: np.ndarray
) -> dict[str, Any]:
    """Colour the matings and mark the stops. Return a legend's handles by label."""
    from matplotlib.colors import ListedColormap, NoNorm
    from matplotlib.patches import Patch

    down, across = (np.arange(size + 1) - size / 2 for size in matings.shape)
    palette = ListedColormap([colour for _, colour in colours.values()])
    cells, width = np.vectorize(list(colours).index)(matings), 0.3 if len(across) <= 42 else 0
    axes.pcolormesh(across, down, cells, cmap=palette, norm=NoNorm(), ec="w", linewidth=width)
    axes.locator_params(nbins=7, integer=True, steps=None)
    handles: dict[str, Any] = {
        words: Patch(facecolor=colour, edgecolor="grey")
        for mating, (words, colour) in colours.items()
        if mating in matings
    }
    for bit, (words, marker) in _STOPS.items():
        if (stops & bit).any():
            rows, columns = np.nonzero(stops & bit)
            style = {"color": "#333333", "linewidth": 0, "markeredgewidth": 0, "marker": marker}
            places = across[columns] + 0.5, down[rows] + 0.5
            (handles[words],) = axes.plot(*places, markersize=min(130 / len(across), 7), **style)
    return handles


def decision_regions(
    problem: ProblemLike,
    policies: Sequence[str] | Mapping[str, Any] | None = None,
    *,
    types: Sequence[int] | None = None,
    reach: int = 10,
    matings: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> "Figure":
    """Draw what each policy does at each stock, side by side (the paper's Figures 1 and 2).

    Args:
        problem: A built-in name, a problem file, a mapping or a ``Problem``.
        policies: Names as on the command line, or a mapping from titles to names or policies.
            By default H2, or for a plant MaxWeight, beside the optimum or, where that is out of
            reach, lookahead.
        types: Two or three types to vary, by default the first; the rest have no stock. The last
            balances the others. A timed plant needs no balance, and takes one or two.
        reach: The largest stock shown on each axis, at most 50.
        matings: The rule for policies given by name.
        out: A PNG, SVG or PDF file to save to.

    Returns:
        The figure, with one panel for each policy.

    Raises:
        ValueError: If an argument is invalid, or a policy is not deterministic and stationary.
    """
    problem, path = load_problem(problem), out and figures.check_picture_path(out)
    rule = mating_rule(problem, matings)
    plane = plane_of(problem, types, whole_number("reach", reach, 1, MAX_INVENTORY // 2))
    if policies is None:
        solvable = optimum_for(problem, rule, MAX_INVENTORY) is not None
        policies = ["optimal" if solvable else "lookahead", heuristics_for(problem)[1]]
    if not isinstance(policies, Mapping):
        policies = {title_of(name): name for name in policies}
    count = whole_number("the number of policies", len(policies), 1, 12)
    names = [_type_name(problem, number) for number in plane.types]
    flat, colours = len(plane.stocks) == 1, _colours(problem, plane.types)
    figure = figures.new_figure(*((5, 1.3 + 0.9 * count) if flat else (0.1 + 3.7 * count, 3.9)))
    panels = figure.subplots(*((count, 1) if flat else (1, count)), squeeze=False, sharex=True)
    handles: dict[str, Any] = {}
    for axes, (title, policy) in zip(panels.flat, policies.items(), strict=True):
        if policy == "optimal":
            # The picture shows stocks that the policy never reaches, so they must be solved too.
            cover = affordable_cover(problem, 2 * reach + 10, 500_000, least=1)
            policy = Optimal(problem, rule, cover=cover)
        elif isinstance(policy, str):
            policy = make_policy(policy, problem, Settings(rule))
        knows = track_of(policy)
        own_rule = policy.matings if isinstance(policy, Policy) else None
        actions = actions_on_plane(policy, problem, plane, own_rule or rule)
        handles |= _draw_regions(axes, colours, *actions)
        axes.set_title(f"{for_plot(title)} (knows {knows})" if knows else for_plot(title))
        vertical: Any = {"yticks": []} if flat else {"ylabel": f"left minus right, {names[1]}"}
        axes.set(**vertical)
        if not flat or axes is panels.flat[-1]:
            axes.set_xlabel(f"left minus right, {names[0]}")
    balance = "" if problem.timed else f"; {names[-1]} holds the balance"
    figure.suptitle(f"{for_plot(problem.name)}, {describe_holding_cost(problem)}{balance}")
    return figures.finish(figure, handles, path)


def gain_against_holding_cost(
    problem: ProblemLike = "display16",
    policies: Sequence[str] | None = None,
    *,
    holding_costs: Sequence[float] = HOLDING_COSTS,
    matings: str | None = None,
    periods: int | None = None,
    quick: bool = False,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> "Figure":
    """Draw each policy's gain, under the optimum or a bound (the paper's Figure 3).

    Args:
        problem: A built-in name, a problem file, a mapping or a ``Problem``.
        policies: Names as on the command line; each is built anew for each holding cost. By
            default lookahead, with H1 and H2 or, for a plant, batch and MaxWeight.
        holding_costs: The points on the horizontal axis.
        matings: The mating rule, ``"one"`` or ``"any"``, for the policies that allow either.
        periods: The periods to simulate, where a gain cannot be computed exactly.
        quick: Leave out the sampled bound, which takes about a minute for each point.
        out: A PNG, SVG or PDF file to save to.
        progress: Receives a description of each step.

    Returns:
        The figure.

    Raises:
        ValueError: If an argument is invalid, or a policy does not apply to the problem.
    """
    path = out and figures.check_picture_path(out)
    base = load_problem(problem)
    problems = sorted(map(base.with_holding_cost, holding_costs), key=lambda p: p.holding_cost)
    whole_number("the number of holding costs", len(problems), 1)
    rule, gains, references, notes = mating_rule(base, matings), [], [], []
    if policies is None:
        policies = [*heuristics_for(base), "lookahead"]
    report = progress or report_progress
    for each in problems:
        cost, task = each.holding_cost, task_of(each, matings=rule, periods=periods)
        for source in [*map(policy_source, policies)]:
            report(f"{source.title} at h = {cost:g}")
            found, caveats = score(source, task, Gain(reference=0))
            gains += [vars(found.evaluations[0]) | {"policy": source.title, "holding_cost": cost}]
            notes += [each._replace(text=f"at h = {cost:g}, {each.text}") for each in caveats]
        report(f"optimum or bound at h = {cost:g}")
        # Rule `any` allows the most, so its optimum lies above every curve.
        top = reference_for(each, "any", MAX_INVENTORY, quick)
        references.append({"holding_cost": cost, "reference": top.gain, "reference_kind": top.kind})
        if top.caveat:
            notes.append(Caveat(f"at h = {cost:g}, {top.caveat}", category=LimitWarning))
    return Scored(gain_figure(base.name, gains, references, quick, path), notes).warn()


def gain_figure(
    title: str, gains: list[dict], references: list[dict], quick: bool, out: Any = None
) -> "Figure":
    """Draw gains that are already measured against holding cost.

    Args:
        title: The figure's title.
        gains: Rows with ``policy``, ``knows``, ``holding_cost``, ``gain`` and ``half_width``.
        references: Rows with ``holding_cost``, ``reference`` and ``reference_kind``. The highest
            reference at each cost is drawn.
        quick: Whether the bounds leave out the sampled one.
        out: A file to save to.
    """
    axes = figures.new_figure(5.6, 4.4).subplots()
    fields = itemgetter("holding_cost", "reference", "reference_kind")
    highest = {each[0]: each for each in sorted(map(fields, references))}
    costs, tops, kinds = zip(*highest.values(), strict=True)
    top = "optimum" if set(kinds) == {"exact"} else "quick upper bound" if quick else "upper bound"
    top = "best known" if "best known" in kinds else top
    handles: dict[str, Any] = {top: axes.plot(costs, tops, "k--", marker="_")[0]}
    point = itemgetter("holding_cost", "gain", "half_width")
    tracks = {row["policy"]: row["knows"] for row in gains}
    for name, colour, marker in zip(tracks, cycle(figures.COLOURS), cycle(figures.MARKERS)):
        own = sorted(point(row) for row in gains if row["policy"] == name)
        line = axes.errorbar(*np.transpose(own), color=colour, marker=marker)
        handles[legend_label(name, tracks[name])] = line
    axes.set(xscale="log", xlabel="holding cost h", ylabel="gain", title=for_plot(title))
    axes.set_xticks(costs, [f"{cost:g}" for cost in costs])
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    return figures.finish(axes.figure, handles, out)


def regret_curves(
    results: Mapping[str, Any], *, title: str = "", out: str | os.PathLike[str] | None = None
) -> "Figure":
    """Draw cumulative regret: by the period of an episode, or by the step of a training run.

    Args:
        results: For each label, a result of ``measure_regret``, whose interval is drawn at its last
            point. Or, for each, a ``RegretCallback`` that has seen a run.
            Results on different problems get a warning, and the legend says how many each had.
        title: The figure's title.
        out: A PNG, SVG or PDF file to write.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: If ``results`` is empty or mixes the two kinds, or ``out`` cannot be written.
    """
    given = list(results.values()) if isinstance(results, Mapping) else []
    episodic = all(isinstance(each, Regret) for each in given)
    if not (given and (episodic or all(is_a(e, "gym_typemating.RegretCallback") for e in given))):
        raise ValueError(
            "results must map labels to results of measure_regret, or else to RegretCallbacks"
        )
    # Problems are told apart by their optimal gains.
    gains = [np.sort(each.optimal_rewards) / len(each.curve) for each in given if episodic]
    mixed = any(g.shape != gains[0].shape or not np.allclose(g, gains[0]) for g in gains)
    axes, handles = figures.new_figure(5.6, 4.2).subplots(), {}
    for (name, result), colour in zip(results.items(), cycle(figures.COLOURS)):
        if episodic:
            x, y = np.arange(len(result.curve) + 1), np.append(0, result.curve)
            axes.errorbar(x[-1], y[-1], result.half_width, color=colour, capsize=3)
        else:
            x, y = np.array([[point["steps"], point["regret"]] for point in result.curve]).T
        label = legend_label(name, result.knows if episodic else None)
        label += f", {counted(len(result.totals), 'problem')}" if mixed else ""
        (handles[label],) = axes.plot(x, y, color=colour)
    axes.set(xlabel="period" if episodic else "environment steps", ylabel="cumulative regret")
    axes.set(title=for_plot(title), ylim=(0, None))
    axes.grid(alpha=0.3)
    note = Caveat("these regrets are of different problems or rules, so they are not comparable")
    return Scored(figures.finish(axes.figure, handles, out), [note] * mixed).warn()


def critic_against_truth(
    diagnosis: Diagnosis, *, out: str | os.PathLike[str] | None = None
) -> "Figure":
    """Draw the critic's value of each state against the true one, with areas by occupancy.

    A critic that is right but for a constant lies on the line, which has slope 1 and goes through
    the means. States under a ten-thousandth as frequent as the commonest are left out.

    Args:
        diagnosis: A result of ``diagnose``.
        out: A PNG, SVG or PDF file to write.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: If the diagnosis compares no critic, or ``out`` cannot be written.
    """
    if (points := diagnosis.critic_points) is None:
        raise ValueError(f"there is nothing to draw. The critic: {diagnosis.critic_note}")
    means, most = points[:, 2] @ points[:, :2], points[:, 2].max()
    true, estimates, occupancy = points[points[:, 2] > 1e-4 * most].T
    axes = figures.new_figure(5.2, 4.2).subplots()
    dots = axes.scatter(true, estimates, 1 + 200 * occupancy / most, figures.COLOURS[0], alpha=0.4)
    ends = np.array([true.min(), true.max()])
    (line,) = axes.plot(ends, ends + means[1] - means[0], "k--", linewidth=1)
    axes.set(xlabel="true value", ylabel="critic's value", title=for_plot(diagnosis.problem))
    return figures.finish(axes.figure, {"states": dots, "truth + bias": line}, out)
