"""A Stable-Baselines3 callback that records the gain during training."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from gym_typemating.agents.training.curves import BUDGETS
from gym_typemating.measuring.measure import measure
from gym_typemating.measuring.measurement import Measurement
from gym_typemating.measuring.settings import LINES, Settings
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.problem import Problem
from gym_typemating.support.clock import cpu_seconds

Curve = list[dict[str, float]]
POINTS = 20
PERIODS = 32_000
# A larger chain takes longer than the simulation.
_STATES = 20_000
_WARMUP = 250


def monitor(policy: Any, problem: Problem, settings: Settings, **options: Any) -> Measurement:
    """A point of a learning curve: measured as ``evaluate`` does, briefly, on other arrivals."""
    periods = settings.periods or PERIODS
    return measure(
        policy,
        problem,
        settings,
        purpose=Purpose.MONITORING,
        max_states=_STATES,
        periods=periods,
        warmup=max(_WARMUP, periods // (4 * LINES)),
        **options,
    )


class CurveRecorder(BaseCallback):
    """Adds a point to ``curve`` at the start, at each budget, and at the end of training.

    The CPU seconds are those of training alone.
    """

    def __init__(self, measure_now: Callable[[], Measurement], curve: Curve) -> None:
        super().__init__()
        self.curve, self._measure_now = curve, measure_now

    @property
    def last_steps(self) -> int:
        """The steps at the latest point."""
        return int(self.curve[-1]["steps"])

    def _on_training_start(self) -> None:
        self._since = cpu_seconds()
        if not self.curve:
            self.record(self.model.num_timesteps)

    def _on_step(self) -> bool:
        # The model has yet to learn from this step, so it has had no more than the budget.
        for budget in BUDGETS:
            if self.last_steps < budget <= self.model.num_timesteps:
                self.record(budget)
        return True

    def _on_training_end(self) -> None:
        self.record(self.model.num_timesteps)

    def record(self, steps: int) -> None:
        """Measure the policy as it is. The point replaces one at the same steps."""
        spent = cpu_seconds() - self._since
        spent += self.curve[-1]["cpu_seconds"] if self.curve else 0
        result = self._measure_now()
        if self.curve and self.last_steps == steps:
            self.curve.pop()
        point = {"gain": result.gain, "half_width": result.half_width}
        self.curve.append({"steps": steps, "cpu_seconds": round(spent, 3), **point})
        self._on_point(result)
        self._since = cpu_seconds()

    def _on_point(self, result: Measurement) -> None:
        """Called after each new point, outside the time counted."""
