import numpy as np
import pytest
from support import cli, cli_json

from gym_typemating import Problem, evaluate, load_problem, plots, tolerance_classes
from gym_typemating.baselines import H2, two_type_thresholds


def test_two_type_regions_are_the_thresholds(tmp_path):
    problem = Problem([[9, 5], [6, 8]], [0.55, 0.45], [0.5, 0.5], 0.05, r"$\bad{$", ["$", "$_"])
    found = two_type_thresholds(problem)
    figure = plots.decision_regions(problem, reach=12, out=tmp_path / "regions.svg")
    assert [axes.get_title() for axes in figure.axes] == [
        "optimal (knows model)",
        "H2 (knows model)",
    ]
    for axes in figure.axes:
        waiting = np.flatnonzero(axes.collections[0].get_array().ravel() == 0) - 12
        assert waiting.tolist() == list(range(1 - found.y, found.x))
    assert b"<svg" in (tmp_path / "regions.svg").read_bytes()


def test_a_slice_shows_what_a_users_policy_does_where():
    def policy(stock):
        return 1 + 16 * 5 + 2 if stock[5] > 1 else 0

    figure = plots.decision_regions("display16", {"mine": policy}, types=[5, 2, 9], reach=3)
    cells = figure.axes[0].collections[0].get_array().reshape(7, 7)
    assert not cells[:, :5].any() and (cells[:3, 5:] == 2).all() and (cells[3:, 5:] == 1).all()
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "wait",
        "masked action",
        "mate left oxox, right xoxx",
    ]


def test_the_gain_plot_draws_the_measured_gains():
    figure = plots.gain_against_holding_cost("case2", ["h2"], holding_costs=[0.1, 0.05])
    results = [evaluate(H2(name), name, matings="one") for name in ("case2", "case3")]
    optimum, curve = figure.axes[0].lines[:2]
    assert list(curve.get_ydata()) == [result.gain for result in results]
    assert (
        figure.legends[0].texts[0].get_text() == "optimum"
        and (optimum.get_ydata() > curve.get_ydata()).all()
    )


def test_the_commands_write_pictures(tmp_path):
    cli_json("plot", "regions", "case11", "--types", "1,2,3", "--out", tmp_path / "a.png")
    options = ["--policy", "h2", "--holding-cost", 0.5, "--quick", "--out", tmp_path / "b.png"]
    cli_json("plot", "gain", "display16", *options)
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"] * 2
    assert cli("plot", "gain", "--out", tmp_path / "c.jpg").exit_code == 2


@pytest.mark.parametrize("types", [[0], [0, 0], [0, 3], [0, 1, 2, 2]])
def test_bad_types_are_named(types):
    with pytest.raises(ValueError, match="types must be"):
        plots.decision_regions(load_problem(tolerance_classes(3)), types=types)


def test_a_figure_shows_in_jupyter_and_its_legend_covers_nothing():
    formatters = pytest.importorskip("IPython.core.formatters")
    figure = plots.gain_against_holding_cost("case2", ["h2", "immediate"], holding_costs=[0.1])
    assert formatters.DisplayFormatter().format(figure)[0]["image/png"]
    legend = figure.legends[0].get_window_extent()
    assert figure.axes[0].get_window_extent().x1 < legend.x0 < legend.x1 <= figure.bbox.x1
