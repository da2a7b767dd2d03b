"""A Stable-Baselines3 callback that adds up the regret of the actions taken in training."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv

from gym_typemating.agents.sb3.vec_env import TypeMatingVecEnv
from gym_typemating.evaluation.record_regret import RecordRegret, warn_of_overrides
from gym_typemating.evaluation.regret_meters import vector_meter
from gym_typemating.integrations.libraries import wrappers_of
from gym_typemating.utils.errors import whole_number

_POINTS = 200


class RegretCallback(BaseCallback):
    """Logs the cumulative regret of a training run: that of every action taken, exploring or not.

    It reads a ``TypeMatingVecEnv`` or a ``DummyVecEnv`` as it is, under any wrappers. The members
    of any other ``VecEnv`` must be wrapped in ``RecordRegret``. Training goes as it would without
    this. The logger gets ``regret/cumulative``, and ``regret/per_step`` since the last point, and
    is dumped at each point. Steps that another callback takes in the environment do not count.

    Args:
        every: The steps between points; by default a two-hundredth of the run.

    Attributes:
        total: The regret so far, summed over the environments and over all calls of ``learn``.
        curve: The points, each with the keys ``steps`` and ``regret``, from 0 to the latest step.

    Raises:
        ValueError: If ``every`` is not a positive whole number. From ``learn``, if the
            environments' regret cannot be read.
        TooLargeError: From ``learn``, if the optimum is out of reach, or a stock grows too large to
            solve for.
    """

    def __init__(self, every: int | None = None) -> None:
        super().__init__()
        self.every = None if every is None else whole_number("every", every, 1)
        self.total, self._steps = 0.0, 0
        self.curve: list[dict[str, float]] = [{"steps": 0, "regret": 0.0}]

    def _on_training_start(self) -> None:
        steps_left = self.model._total_timesteps - self.model.num_timesteps
        self._interval = self.every or max(steps_left // _POINTS, 1)
        base = self._base = self.training_env.unwrapped
        self._members = []
        if isinstance(base, TypeMatingVecEnv):
            warn_of_overrides(base, base.vector_env)
            base.regret_meter = vector_meter(base.vector_env)
            base.vector_env._on_action = base.regret_meter.charge
        elif isinstance(base, DummyVecEnv) and not all(map(_is_recorded, base.envs)):
            self._members = base.envs
            base.envs = [env if _is_recorded(env) else RecordRegret(env) for env in base.envs]

    def _on_step(self) -> bool:
        # The infos are those of the learner's own step, and any number of callbacks can read them.
        infos = self.locals["infos"]
        if "summed_regret" in infos[0]:
            self.total += float(infos[0]["summed_regret"])
        elif all("regret" in info for info in infos):
            self.total += float(sum(info["regret"] for info in infos))
        else:
            raise ValueError(
                f"RegretCallback finds no regret in this {type(self._base).__name__}'s infos; "
                "wrap its members, as in make_vec_env(id, n, wrapper_class=RecordRegret)"
            )
        self._steps += len(infos)
        if self._steps // self._interval > self.curve[-1]["steps"] // self._interval:
            self._add_point()
        return True

    def _on_training_end(self) -> None:
        if isinstance(self._base, TypeMatingVecEnv):
            self._base.regret_meter = self._base.vector_env._on_action = None
        elif self._members:
            self._base.envs = self._members  # type: ignore[attr-defined]
        if self._steps > self.curve[-1]["steps"]:
            self._add_point()

    def _add_point(self) -> None:
        last = self.curve[-1]
        per_step = (self.total - last["regret"]) / (self._steps - last["steps"])
        self.curve.append({"steps": self._steps, "regret": self.total})
        self.logger.record("regret/cumulative", self.total)
        self.logger.record("regret/per_step", per_step)
        # The logger keeps only the latest value of a key until it is dumped.
        self.logger.record("time/total_timesteps", self.num_timesteps, exclude="tensorboard")
        self.logger.dump(self.num_timesteps)


def _is_recorded(env: Any) -> bool:
    return any(isinstance(wrapper, RecordRegret) for wrapper in wrappers_of(env))
