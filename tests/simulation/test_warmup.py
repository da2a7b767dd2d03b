import numpy as np
import pytest

from gym_typemating import load_problem
from gym_typemating.agents.training.callbacks import monitor
from gym_typemating.baselines import H2, Immediate
from gym_typemating.evaluation.measure import measure
from gym_typemating.evaluation.task import task_of
from gym_typemating.simulation.policy import Policy

DISPLAY = load_problem("display16")


class Hoarder(Policy):
    def actions(self, stocks):
        return np.zeros(len(stocks), dtype=int)


def test_a_curve_shows_a_hoarders_long_run_gain():
    point = monitor(Hoarder(DISPLAY), task_of(DISPLAY)).evaluations[0]
    long = measure(Hoarder(DISPLAY), DISPLAY, method="simulated", periods=640_000, warmup=40_000)
    assert point.gain == pytest.approx(long.gain, abs=2 * (point.half_width + long.half_width))
    assert point.half_width < 0.2


def test_an_unbatched_policy_has_its_warm_up_extended_too():
    def hoard(stock):
        return 0

    hoard.stationary = False
    options = {"method": "simulated", "periods": 3200, "max_inventory": 25}
    short = measure(hoard, DISPLAY, warmup=200, **options)
    long = measure(Hoarder(DISPLAY), DISPLAY, warmup=8000, **options)
    assert short.mean_stock == pytest.approx(long.mean_stock, rel=0.03)


@pytest.mark.parametrize("kind", [Immediate, H2])
def test_curves_are_exact_where_the_chain_is_small(kind):
    problem = load_problem("case11")
    point = monitor(kind(problem), task_of(problem)).evaluations[0]
    assert point.gain == measure(kind(problem), problem).gain and point.method == "exact"
