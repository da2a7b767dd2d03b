"""Stable-Baselines3 callbacks that record the gain, and its diagnosis, during training."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from gym_typemating.agents.diagnosis.measure import Diagnose
from gym_typemating.agents.training.learning_speed import BUDGETS, learning_speed
from gym_typemating.agents.training.problems import monitored_problems
from gym_typemating.evaluation.evaluate import Evaluation
from gym_typemating.evaluation.gain import Gain
from gym_typemating.evaluation.loop import Scored, score
from gym_typemating.evaluation.sources import PolicySource
from gym_typemating.evaluation.suite_result import SuiteEvaluation
from gym_typemating.evaluation.task import Task, task_of
from gym_typemating.integrations.wrapper_stack import wrapper_stack_of
from gym_typemating.model.arrivals import Purpose
from gym_typemating.simulation.settings import REPLICATIONS, Settings
from gym_typemating.utils.clock import cpu_seconds
from gym_typemating.utils.errors import LimitWarning, NotConvergedError, TooLargeError, whole_number

POINTS = 20
PERIODS = 32_000
# Solving a Markov chain with more states than this takes longer than simulating it.
_MAX_EXACT_STATES = 20_000
_WARMUP = 250
# What a point spends on each problem of a suite.
_MIN_SUITE_PERIODS, _SUITE_WARMUP, _SUITE_TRIAL_PERIODS = 1000, 400, 3200


def monitor(policy: Any, task: Task, **options: Any) -> SuiteEvaluation:
    """Score a point of a learning curve: briefly, and not on ``evaluate``'s arrivals.

    A suite's problems share the periods. Their warm-up is short and never extended, so the gap of a
    policy that hoards stock is understated. ``options`` are those of ``Gain``.
    """
    periods = task.settings.periods or PERIODS
    warmup = max(_WARMUP, periods // (4 * REPLICATIONS))
    if task.suite:
        periods, warmup = max(periods // len(task.problems), _MIN_SUITE_PERIODS), _SUITE_WARMUP
        options |= {"trial_periods": _SUITE_TRIAL_PERIODS, "max_warmup": 0}
    task = replace(task, settings=replace(task.settings, periods=periods, warmup=warmup))
    gain = Gain(purpose=Purpose.MONITORING, max_states=_MAX_EXACT_STATES, **options)
    result, caveats = score(PolicySource(policy), task, gain)
    # A policy that has yet to learn is expected to reach the stock limit.
    return Scored(result, [each for each in caveats if each.category is not LimitWarning]).warn()


class CurveRecorder(BaseCallback):
    """Adds a point to ``curve`` at the start, at each budget, and at the end of training.

    The budgets are ``learning_speed.BUDGETS``. The CPU seconds leave out the measuring. A point's
    gain is the mean over the problems that a subclass's :meth:`_measure` scores.
    """

    def __init__(self) -> None:
        super().__init__()
        self.curve: list[dict[str, float]] = []
        self._evaluations: Sequence[Evaluation] = ()

    @property
    def last_steps(self) -> int:
        """The number of steps at the curve's latest point."""
        return int(self.curve[-1]["steps"])

    @property
    def steps_done(self) -> int:
        """The steps that the model has taken."""
        return self.model.num_timesteps

    def _on_training_start(self) -> None:
        self._clock_start = cpu_seconds()
        if not self.curve:
            self.record(self.steps_done)

    def _on_step(self) -> bool:
        # The model has not yet learned from this step, so it has used at most the budget.
        for budget in BUDGETS:
            if self.last_steps < budget <= self.steps_done:
                self.record(budget)
        return True

    def _on_training_end(self) -> None:
        self.record(self.steps_done)

    def record(self, steps: int) -> None:
        """Measure the current policy and add a point, replacing one at the same ``steps``."""
        spent = cpu_seconds() - self._clock_start
        spent += self.curve[-1]["cpu_seconds"] if self.curve else 0
        self._evaluations = self._measure()
        if self.curve and self.last_steps == steps:
            self.curve.pop()
        # The problems share their arrival streams, so their errors are not taken to be independent.
        means = self._means("gain", "half_width")
        self.curve.append({"steps": steps, "cpu_seconds": round(spent, 3), **means})
        self._on_point()
        self._clock_start = cpu_seconds()

    def _means(self, *fields: str) -> dict[str, float]:
        """Return each field's mean over the latest point's problems, unless one lacks it."""
        columns = {name: [getattr(each, name) for each in self._evaluations] for name in fields}
        return {name: fmean(column) for name, column in columns.items() if None not in column}

    def _measure(self) -> Sequence[Evaluation]:
        """Score the current policy on each problem."""
        raise NotImplementedError

    def _on_point(self) -> None:
        """Handle a new point. The time that this takes is not counted as training."""


class GainCallback(CurveRecorder):
    """Logs a Stable-Baselines3 model's gain, and its distance from optimal, as it learns.

    The greedy policy plays through frozen copies of the training environment, so training goes as
    it would without this. ``curve`` holds the points, and ``result`` the latest in full.

    On a suite environment each figure is the mean over a few problems, and ``result`` is a
    ``SuiteEvaluation``.

    Args:
        every: The steps between points; by default a twentieth of the run. There are also points
            at the start, at the end, and at 100,000, 1,000,000 and 5,000,000 steps.
        periods: The periods to simulate for a point that cannot be computed exactly. On a suite
            they are shared among the problems.
        verbose: 1 prints each point.
        problems: On a suite environment, the problems to measure. By default they are the first
            eight of ``mixed4-validation`` when training on ``mixed4-train``, and the first eight of
            a list when training on that.
        diagnose: Also log the figures of ``diagnose`` at each point, under ``diagnosis/``, and keep
            each ``Diagnosis`` in ``diagnoses`` by its steps. It needs an environment of one
            problem. A point at which the policy holds too much stock gets a warning instead.

    Raises:
        ValueError: If ``every`` or ``periods`` is not a positive whole number. From
            ``learn``, if a function draws the problems and ``problems`` is not given.
    """

    def __init__(
        self,
        every: int | None = None,
        periods: int = PERIODS,
        verbose: int = 0,
        problems: Any = None,
        diagnose: bool = False,
    ) -> None:
        super().__init__()
        self.every = None if every is None else whole_number("every", every, 1)
        self.periods, self.verbose = Settings(periods=periods).periods, verbose
        self.result: Evaluation | SuiteEvaluation | None = None
        self._problems, self._earlier_steps = problems, 0
        self._diagnose, self.diagnoses = diagnose, dict[int, Any]()

    @property
    def steps_done(self) -> int:
        """The steps taken in all calls of ``learn``, even if SB3 restarts its own count."""
        return self._earlier_steps + self.model.num_timesteps

    @property
    def speed(self) -> dict[str, float | None]:
        """The learning speed so far.

        The keys are ``gain_at_100k``, ``gain_at_1m``, ``gain_at_5m`` and ``mean_shortfall``, the
        optimality gap in percent averaged over training.
        """
        references = [each.reference for each in self._evaluations]
        return learning_speed(self.curve, fmean(references or [0]))

    def _measure(self) -> Sequence[Evaluation]:
        stack, problems = wrapper_stack_of(self.training_env), self._problems
        assert stack is not None
        if problems is not None and not stack.plays_suite:
            raise ValueError("problems= needs a suite environment, but this one plays one problem")
        if problems is None and stack.problems:
            problems = monitored_problems(stack.problems)
        result = monitor(self.model, task_of(self.training_env, problems, periods=self.periods))
        self.result = result if stack.plays_suite else result.evaluations[0]
        return result.evaluations

    def _on_training_start(self) -> None:
        if self.curve and self.last_steps > self.steps_done:
            self._earlier_steps = self.last_steps - self.model.num_timesteps
        steps_left = self.model._total_timesteps - self.model.num_timesteps
        self._interval = self.every or max(steps_left // POINTS, 1)
        super()._on_training_start()
        # A benchmark looks for a policy's learning curve here.
        self.model.curve = self.curve  # type: ignore[attr-defined]

    def _on_step(self) -> bool:
        super()._on_step()
        if self.steps_done // self._interval > self.last_steps // self._interval:
            self.record(self.steps_done)
        return True

    def _log_diagnosis(self) -> None:
        task = task_of(self.training_env, one_problem=True, calling={"deterministic": False})
        source = PolicySource(self.model)
        self.diagnoses[self.last_steps] = score(source, task, Diagnose(source, task)).warn()[0]
        for name, figure in vars(self.diagnoses[self.last_steps]).items():
            if isinstance(figure, float):
                self.logger.record(f"diagnosis/{name}", figure)

    def _on_point(self) -> None:
        try:
            if self._diagnose:
                self._log_diagnosis()
        except (TooLargeError, NotConvergedError) as error:
            warnings.warn(f"a point has no diagnosis: {error}", LimitWarning, stacklevel=1)
        means = self._means("gain", "half_width", "percent_below_optimal", "score", "mean_stock")
        for field, mean in means.items():
            self.logger.record(f"eval/{field}", mean)
        self.logger.dump(self.model.num_timesteps)
        if self.verbose:
            print(f"{self.last_steps:,} steps: {self.result}")
