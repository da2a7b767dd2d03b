"""Matplotlib figures, made without pyplot so that users' own figures and backend are untouched."""

import io
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gym_typemating.utils.storage import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555", "#F0E442")
MARKERS = "osD^v<>P"


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure of this size in inches."""
    from matplotlib.figure import Figure

    figure: Any = Figure(figsize=(width, height), dpi=130, layout="constrained")
    # Jupyter draws a figure by itself only once pyplot has been used.
    figure._repr_png_ = partial(figure_bytes, figure, "png")
    return figure


def finish(figure: Any, handles: Mapping[str, Any], out: Any = None) -> "Figure":
    """Add a legend of these handles by label, save the figure to any ``out``, and return it.

    The legend goes beside the axes, where it covers nothing, and the figure is widened to fit.
    """
    legend = figure.legend(handles.values(), handles, loc="outside right center", frameon=False)
    box = legend.get_window_extent()
    figure.set_figwidth(figure.get_figwidth() + box.width / figure.dpi)
    figure.set_figheight(max(figure.get_figheight(), 0.3 + box.height / figure.dpi))
    if path := out and check_picture_path(out):
        write_atomically(path, figure_bytes(figure, path.suffix[1:].lower()))
    return figure


def figure_bytes(figure: "Figure", kind: str) -> bytes:
    """Return the figure as the content of a file of this kind: png, svg or pdf."""
    from matplotlib import rc_context

    content = io.BytesIO()
    # Many publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(content, format=kind)
    return content.getvalue()


def check_picture_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that a figure could not be saved to, before the work of drawing it."""
    path = Path(path)
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"{path}: a figure is saved as .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise ValueError(f"{path}: the folder {path.parent} does not exist")
    return path
