"""The learning loop: checkpoints, the learning curve and progress, around ``model.learn``."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, configure

from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.callbacks import (
    POINTS,
    Curve,
    CurveRecorder,
    MeanGain,
    mean_gain,
    monitor,
)
from gym_typemating.agents.training.checkpoints import restore_checkpoint, save_checkpoint
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import Recipe
from gym_typemating.agents.training.tasks import Task
from gym_typemating.evaluation.task import Task as ScoringTask
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.clock import cpu_seconds


class _CheckpointingRecorder(CurveRecorder):
    """A curve recorder that also adds a point and saves a checkpoint at even intervals."""

    def __init__(
        self,
        task: Task,
        steps: int,
        checkpoint: Path,
        curve: Curve,
        on_curve: Callable[[Curve], None],
        on_steps: Callable[[int, int], None],
    ) -> None:
        super().__init__(self._measure, curve)
        self.task, self.steps, self.checkpoint = task, steps, checkpoint
        self.on_curve, self.on_steps = on_curve, on_steps

    def _measure(self) -> MeanGain:
        network, arrays = export(self.model)
        results = []
        for problem in self.task.monitored:
            policy = as_policy(problem, network, arrays, MAX_INVENTORY, self.task.is_suite)
            results += monitor(policy, ScoringTask((problem,), Settings()), reference=0).evaluations
        return mean_gain(results)

    def _on_training_start(self) -> None:
        super()._on_training_start()
        self._saved_at = self.model.num_timesteps

    def _on_step(self) -> bool:
        self.on_steps(min(self.model.num_timesteps, self.steps), self.steps)
        return super()._on_step()

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps * POINTS // self.steps > self._saved_at * POINTS // self.steps:
            self._saved_at = self.model.num_timesteps
            self.record(self._saved_at)
            save_checkpoint(self.checkpoint, self.model, self.curve)
            self._clock_start = cpu_seconds()

    def _on_point(self, result: MeanGain) -> None:
        self.on_curve(self.curve)
        self.logger.record("monitor/gain", result.gain)
        self.logger.dump(self.last_steps)


def learn(
    recipe: Recipe,
    task: Task,
    seed: int,
    checkpoint: Path,
    tensorboard: Path | None,
    on_curve: Callable[[Curve], None],
    on_steps: Callable[[int, int], None],
) -> tuple[str, dict[str, np.ndarray], Curve]:
    """Train a model, resuming from ``checkpoint`` if that file exists.

    ``on_curve`` receives the learning curve whenever it grows, and ``on_steps`` the steps done and
    the steps in all.

    Returns:
        The kind of network, its final arrays, and the learning curve.
    """
    threads = torch.get_num_threads()
    # The networks are too small to gain from threads, and one thread makes results reproducible.
    torch.set_num_threads(1)
    logger = configure(str(tensorboard), ["tensorboard"]) if tensorboard else Logger(None, [])
    try:
        model = make_model(recipe, task.problems, seed)
        model.set_logger(logger)
        curve = restore_checkpoint(checkpoint, model) if checkpoint.exists() else []
        model.learn(
            recipe.steps - model.num_timesteps,
            _CheckpointingRecorder(task, recipe.steps, checkpoint, curve, on_curve, on_steps),
            log_interval=None,
            reset_num_timesteps=False,
        )
        return *export(model), curve
    finally:
        logger.close()
        torch.set_num_threads(threads)
