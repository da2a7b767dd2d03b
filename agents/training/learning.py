"""The learning loop: checkpoints, the learning curve and progress, around ``model.learn``."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, configure

from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.callbacks import POINTS, CurveRecorder, monitor
from gym_typemating.agents.training.checkpoints import restore_checkpoint, save_checkpoint
from gym_typemating.agents.training.curves import curve_csv
from gym_typemating.agents.training.folder import CHECKPOINT, CURVE, LOGS
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.problems import monitored_problems
from gym_typemating.agents.training.recipes import Recipe
from gym_typemating.evaluation.evaluate import Evaluation
from gym_typemating.evaluation.task import Task
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import Suite
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.clock import cpu_seconds
from gym_typemating.utils.storage import write_atomically


class RunRecorder(CurveRecorder):
    """Keeps a run's curve in its folder, and adds a point and a checkpoint at even intervals.

    Args:
        folder: The run's folder.
        problems: What it trains on.
        settings: The mating rule and the stock limit.
        progress: Receives the steps done and the steps in all.
    """

    def __init__(
        self, folder: Path, problems: Problem | Suite, settings: Settings, progress: Callable | None
    ) -> None:
        super().__init__()
        self.folder, self.problems, self._progress = folder, problems, progress
        self.task = Task(tuple(monitored_problems(problems)), settings)

    def _measure(self) -> Sequence[Evaluation]:
        (network, arrays), from_suite = export(self.model), isinstance(self.problems, Suite)
        agent = partial(as_policy, network=network, arrays=arrays, from_suite=from_suite)
        # The curve holds no gaps, and the true reference can take a minute to find.
        return monitor(agent, self.task, reference=0).evaluations

    def _on_training_start(self) -> None:
        super()._on_training_start()
        self._saved_at, self._steps = self.steps_done, self.model._total_timesteps

    def _on_step(self) -> bool:
        if self._progress:
            self._progress(min(self.steps_done, self._steps), self._steps)
        return super()._on_step()

    def _on_rollout_start(self) -> None:
        if self.steps_done * POINTS // self._steps > self._saved_at * POINTS // self._steps:
            self._saved_at = self.steps_done
            self.record(self._saved_at)
            save_checkpoint(self.folder / CHECKPOINT, self.model, self.curve)
            self._clock_start = cpu_seconds()

    def _on_point(self) -> None:
        write_atomically(self.folder / CURVE, curve_csv(self.curve))
        self.logger.record("monitor/gain", self.curve[-1]["gain"])
        self.logger.dump(self.last_steps)


def learn(recipe: Recipe, seed: int, run: RunRecorder, tensorboard: bool) -> dict[str, np.ndarray]:
    """Train a model, resuming from the run's checkpoint if it has one. Return the final arrays."""
    threads = torch.get_num_threads()
    # The networks are too small to gain from threads, and one thread makes results reproducible.
    torch.set_num_threads(1)
    logger = configure(str(run.folder / LOGS), ["tensorboard"]) if tensorboard else Logger(None, [])
    try:
        rule, limit = run.task.settings.matings, run.task.settings.max_inventory
        model = make_model(recipe, run.problems, seed, matings=rule, max_inventory=limit)
        model.set_logger(logger)
        if (run.folder / CHECKPOINT).exists():
            run.curve = restore_checkpoint(run.folder / CHECKPOINT, model)
        steps_left = recipe.steps - model.num_timesteps
        model.learn(steps_left, run, log_interval=None, reset_num_timesteps=False)
        return export(model)[1]
    finally:
        logger.close()
        torch.set_num_threads(threads)
