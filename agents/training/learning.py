"""The learning loop: checkpoints, the learning curve and progress, around ``model.learn``."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure

from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.checkpoints import restore_checkpoint, save_checkpoint
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import Recipe
from gym_typemating.measuring.lines import scoring_rules
from gym_typemating.measuring.simulation import simulate
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem

Curve = list[dict[str, float]]
_POINTS = 20
_CURVE_PERIODS = 50_000


class _Recorder(BaseCallback):
    """At even intervals, scores the greedy policy on monitoring arrivals and saves a checkpoint."""

    def __init__(
        self,
        problem: Problem,
        steps: int,
        checkpoint: Path,
        curve: Curve,
        on_curve: Callable[[Curve], None],
        on_steps: Callable[[int, int], None],
    ) -> None:
        super().__init__()
        self.problem, self.steps, self.checkpoint, self.curve = problem, steps, checkpoint, curve
        self.on_curve, self.on_steps = on_curve, on_steps
        self.scoring = scoring_rules(problem, "one", MAX_INVENTORY)

    def _on_training_start(self) -> None:
        self.since = time.process_time()

    def _on_step(self) -> bool:
        self.on_steps(min(self.model.num_timesteps, self.steps), self.steps)
        return True

    def _on_rollout_start(self) -> None:
        last = self.curve[-1]["steps"] if self.curve else 0
        if self.model.num_timesteps * _POINTS // self.steps > last * _POINTS // self.steps:
            self._record()
            save_checkpoint(self.checkpoint, self.model, self.curve)
            self.since = time.process_time()

    def _on_training_end(self) -> None:
        self._record()

    def _record(self) -> None:
        spent = time.process_time() - self.since
        policy = as_policy(self.problem, *export(self.model), MAX_INVENTORY)
        result = simulate(
            policy, *self.scoring, _CURVE_PERIODS, warmup=500, purpose=Purpose.MONITORING
        )
        self.curve.append(
            {
                "steps": self.model.num_timesteps,
                "cpu_seconds": round(
                    spent + (self.curve[-1]["cpu_seconds"] if self.curve else 0), 3
                ),
                "gain": result.gain,
                "half_width": result.half_width,
            }
        )
        self.on_curve(self.curve)
        self.logger.record("monitor/gain", result.gain)
        self.logger.dump(self.model.num_timesteps)


def learn(
    recipe: Recipe,
    problem: Problem,
    seed: int,
    checkpoint: Path,
    tensorboard: Path | None,
    on_curve: Callable[[Curve], None],
    on_steps: Callable[[int, int], None],
) -> tuple[str, dict[str, np.ndarray], Curve]:
    """Train, from ``checkpoint`` if it exists. Return the final network and the learning curve."""
    threads = torch.get_num_threads()
    # The networks are too small to gain from threads, and sums then have one order everywhere.
    torch.set_num_threads(1)
    logger = configure(str(tensorboard), ["tensorboard"]) if tensorboard else Logger(None, [])
    try:
        model = make_model(recipe, problem, seed)
        model.set_logger(logger)
        curve = restore_checkpoint(checkpoint, model) if checkpoint.exists() else []
        model.learn(
            recipe.steps - model.num_timesteps,
            _Recorder(problem, recipe.steps, checkpoint, curve, on_curve, on_steps),
            log_interval=None,
            reset_num_timesteps=False,
        )
        return *export(model), curve
    finally:
        logger.close()
        torch.set_num_threads(threads)
