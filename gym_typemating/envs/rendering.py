"""Frames that show the stock by type, the last mating and the last arrival."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.actions import decode_action, decode_mating
from gym_typemating.model.problem import Problem
from gym_typemating.utils.text import for_plot, printable

_BAR = 20
_LEFT_COLOUR, _RIGHT_COLOUR = "#0072B2", "#E69F00"


class Scene(NamedTuple):
    """What a frame shows."""

    problem: Problem
    stock: np.ndarray
    action: int
    arrival: np.ndarray
    period: int


def _caption(scene: Scene) -> list[str]:
    problem = scene.problem

    def pair(t: int, u: int) -> str:
        sides = ("left", problem.left_labels, t), ("right", problem.right_labels, u)
        halves = [f"{side} {labels[kind]}" for side, labels, kind in sides if kind >= 0]
        return " + ".join(halves) or "none"

    stops, action = decode_action(int(scene.action), problem.values.size)
    mating = "none"
    if action:
        t, u = decode_mating(action, len(problem.right))
        mating = f"{pair(t, u)}, value {problem.values[t, u]:g}"
    stopped = ("", "; left stopped", "; right stopped", "; both stopped")[stops]
    heading = f"{problem.name}, period {scene.period}"
    return [heading, f"last mating: {mating}", f"arrived: {pair(*scene.arrival)}{stopped}"]


def text(scene: Scene) -> str:
    """Return a text bar for each type, with left and right halves on either side of its label."""
    labels = [printable(label) for label in scene.problem.labels]
    width = max(4, *map(len, labels))
    lines = [*map(printable, _caption(scene)), f"{'left':>{_BAR + 5}} | {'type':^{width}} | right"]
    for entry, (label, count) in enumerate(zip(labels, scene.stock.tolist(), strict=True)):
        if 0 < entry == scene.problem.offset:
            lines.append(f"{'':>{_BAR + 5}} | {'-' * width} |")
        bar = "#" * min(abs(count), _BAR)
        left = f"{count} {bar}" if count > 0 else ""
        right = f"{bar} {-count}" if count < 0 else ""
        lines.append(f"{left:>{_BAR + 5}} | {label:^{width}} | {right}".rstrip())
    return "\n".join(lines) + "\n"


def show(scene: Scene) -> None:
    """Print the text, with escapes for whatever the terminal cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text(scene).encode(encoding, "backslashreplace").decode(encoding))


def picture(scene: Scene) -> np.ndarray:
    """Return a bar chart as a 400 x 640 RGB array."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.0), dpi=100)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0.1, 0.16, 0.87, 0.66))
    stock, types = scene.stock, scene.problem.types
    axes.bar(range(types), stock, color=[_LEFT_COLOUR if n > 0 else _RIGHT_COLOUR for n in stock])
    axes.axhline(0, color="black", linewidth=0.8)
    if scene.problem.is_plant:
        axes.axvline(scene.problem.offset - 0.5, color="black", linewidth=0.8)
    reach = 5 * (int(np.abs(stock).max()) // 5 + 1)
    axes.set(ylim=(-reach, reach), ylabel="right halves          left halves")
    axes.set_yticks([-reach, 0, reach], [str(reach), "0", str(reach)])
    shown = range(0, types, -(-types // 32))
    labels = [for_plot(scene.problem.labels[t][:12]) for t in shown]
    axes.set_xticks(shown, labels, rotation=90 if types > 8 else 0)
    axes.set_title("\n".join(map(for_plot, _caption(scene))), loc="left", fontsize=10)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


DRAW: dict[str, Callable[[Scene], Any]] = {"ansi": text, "rgb_array": picture, "human": show}
"""The function for each render mode."""
