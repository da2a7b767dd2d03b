"""``RecordRegret``: the wrapper that reports the exact regret of each step."""

import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.wrappers.vector import DictInfoToList

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.envs.vector import TypeMatingVectorEnv
from gym_typemating.evaluation.regret_meters import Meter, vector_meter
from gym_typemating.integrations.libraries import is_a, wrappers_of
from gym_typemating.integrations.overrides import overrides_in


class _FinalInfo(dict[str, Any]):
    """The info of a step that ends an episode. It keeps the regret in ``info["episode"]``.

    Gymnasium's ``RecordEpisodeStatistics`` refuses an info that has the key ``episode`` already,
    and SB3's loggers expect a return under it. So that key is never added here. The regret joins
    the statistics that a wrapper stores there, and until one does, can be read there alone.
    """

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "episode" and "episode_regret" in self:
            value = {**value, "regret": self["episode_regret"]}
        super().__setitem__(key, value)

    def __missing__(self, key: str) -> Any:
        if key != "episode":
            raise KeyError(key)
        return {"regret": self["episode_regret"]}

    def copy(self) -> "_FinalInfo":
        return _FinalInfo(self)


def _final_info(info: dict[str, Any], episode_regret: Any) -> _FinalInfo:
    final = _FinalInfo(info, episode_regret=episode_regret)
    if "episode" in info:
        final["episode"] = info["episode"]
    return final


def _check_not_recorded(env: Any) -> None:
    if any(isinstance(each, RecordRegret | VectorRecordRegret) for each in wrappers_of(env)):
        raise ValueError("this environment is already wrapped in RecordRegret")


def warn_of_overrides(*envs: Any) -> None:
    """Warn if a user's code replaces methods that decide these environments' rewards or stock."""
    if names := [name for env in envs for name in overrides_in(env)]:
        warnings.warn(
            f"the environment overrides {', '.join(dict.fromkeys(names))}, which can change "
            "rewards or dynamics. The regret is that of its Problem, with that problem's own "
            "rewards and dynamics; to measure a changed one, describe it as a Problem",
            stacklevel=3,
        )


def _step_regret(meter: Meter, env: gymnasium.Env, reward: Any) -> Any:
    """Return a step's regret. It is 0 if no action came, unless one went past the meter."""
    if meter.regret is not None:
        return meter.regret
    if reward and any(name.endswith(".step") for name in overrides_in(meter.core)):
        raise ValueError("RecordRegret sees no actions: a subclass's step must call super().step")
    if env.unwrapped is not meter.core:
        raise ValueError(
            "a wrapper inside RecordRegret has replaced its environment, so the actions are not "
            "seen; put RecordRegret inside that wrapper, around each environment that it plays"
        )
    return np.float64(0)


def _meter_for(env: Any) -> Meter:
    """Return the meter for a single environment, or say why it can have none."""
    if is_a(env, "stable_baselines3.VecEnv"):
        raise TypeError(
            "RecordRegret does not wrap an SB3 VecEnv. Wrap its members, with "
            "make_vec_env(id, wrapper_class=RecordRegret); for a TypeMatingVecEnv, pass "
            "agents.RegretCallback() to learn"
        )
    if not isinstance(getattr(env, "unwrapped", None), TypeMatingEnv):
        raise TypeError(f"RecordRegret needs a type-mating environment, not {env!r:.80}")
    _check_not_recorded(env)
    warn_of_overrides(env)
    meter = Meter(env.unwrapped)
    meter.solve()
    return meter


class RecordRegret(gymnasium.Wrapper, RecordConstructorArgs):
    """Add each step's exact regret to its info. Observations, rewards and masks are unchanged.

    With ``Q*`` the optimal relative action values, the regret of an action ``a`` at the stock ``s``
    is ``max Q*(s, .) - Q*(s, a)``. A masked action counts as what it does. The problem is solved
    when it is first played, and solved further if the stock strays beyond what is known.

    ``info["regret"]`` is the step's regret, and 0 at a reset. The step that ends an episode also
    has the episode's sum, as ``info["episode_regret"]`` and as ``info["episode"]["regret"]``,
    beside the statistics of a ``RecordEpisodeStatistics`` or ``Monitor`` inside or outside this
    wrapper. The regret is computed from the true problem, so an agent must not be shown it.

    Args:
        env: An environment of this package, under any wrappers. For a vector environment, native
            or ``SyncVectorEnv``, the result is a :class:`VectorRecordRegret`.

    Attributes:
        episode_regret: The sum over the current episode so far.

    Raises:
        TypeError: If ``env`` is another kind of environment.
        TooLargeError: If the optimum is out of reach; use ``evaluate`` there. ``step`` raises it,
            and leaves the state as it was, at a stock that is too large to solve for.
    """

    def __new__(cls, env: Any = None) -> Any:
        """Return the vector form of the wrapper for a vector environment."""
        return VectorRecordRegret(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: gymnasium.Env) -> None:
        self._meter, self.episode_regret = _meter_for(env), 0.0
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Reset the environment and the episode's sum."""
        observation, info = self.env.reset(seed=seed, options=options)
        if self.env.unwrapped is not self._meter.core:
            self._meter = _meter_for(self.env)
        self.episode_regret, info["regret"] = 0.0, np.float64(0)
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step, and add the regret to the info."""
        meter = self._meter
        meter.regret, core = None, meter.core
        core._on_action = meter.charge
        try:
            observation, reward, terminated, truncated, info = self.env.step(action)
        finally:
            core._on_action = None
        if (regret := meter.regret) is None:
            regret = _step_regret(meter, self.env, reward)
        info["regret"] = regret
        self.episode_regret += regret
        if terminated or truncated:
            info, self.episode_regret = _final_info(info, np.float64(self.episode_regret)), 0.0
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(VectorWrapper):
    """What :class:`RecordRegret` gives for a vector environment: the same keys, as arrays.

    A step that only resets an environment has no regret. ``info["_episode_regret"]`` says which
    episodes have ended. Where an environment is reset in the step that ends its episode, that
    step's ``regret`` is in ``info["final_info"]``, with the rest of its info.

    Args:
        env: A native vector environment or a ``SyncVectorEnv``, under any vector wrappers.

    Attributes:
        episode_regret: Each environment's sum over its current episode so far.

    Raises:
        TypeError: If ``env`` is another kind of vector environment.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        _check_not_recorded(env)
        if any(isinstance(each, DictInfoToList) for each in wrappers_of(env)):
            raise TypeError("put RecordRegret inside DictInfoToList, which then lists its keys too")
        base = env.unwrapped
        self._native = isinstance(base, TypeMatingVectorEnv)
        if isinstance(base, TypeMatingVectorEnv):
            warn_of_overrides(env)
            self._meters: list[Any] = [vector_meter(base)]
        elif isinstance(base, SyncVectorEnv):
            self._meters = [_meter_for(member) for member in base.envs]
        else:
            raise TypeError(
                f"RecordRegret cannot reach the environments in this {type(base).__name__}; wrap "
                "each of them, as in gym.make_vec(id, n, 'async', wrappers=[RecordRegret]). For "
                'info["episode"]["regret"], put RecordEpisodeStatistics in that list too'
            )
        self.episode_regret, self._all = np.zeros(env.num_envs), np.ones(env.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Reset the environments, or those of ``options["reset_mask"]``, and their sums."""
        chosen = (options or {}).get("reset_mask", self._all)
        observations, info = self.env.reset(seed=seed, options=options)
        self.episode_regret[chosen] = 0
        return observations, info | {"regret": np.zeros(self.num_envs), "_regret": np.array(chosen)}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step, and add the regrets to the info."""
        for meter in self._meters:
            meter.regret, meter.core._on_action = None, meter.charge
        try:
            observations, rewards, terminated, truncated, info = self.env.step(actions)
        finally:
            for meter in self._meters:
                meter.core._on_action = None
        if self._native:
            regrets = self._meters[0].take()
        else:
            members = self.unwrapped.envs  # type: ignore[attr-defined]
            regrets = np.array([*map(_step_regret, self._meters, members, rewards)])
        # Every environment reports a mask, so the regret can share that key's flags.
        info["regret"], info["_regret"] = regrets, info.get("_action_mask", self._all)
        self.episode_regret += regrets
        # Searching the bytes takes a tenth of the time of any().
        if 1 in truncated.tobytes() or 1 in terminated.tobytes():
            ended = terminated | truncated
            info = _final_info(info, np.where(ended, self.episode_regret, 0.0))
            info["_episode_regret"], self.episode_regret[ended] = ended, 0
            if "final_info" in info:
                final, info["regret"] = info["final_info"], np.where(ended, 0, regrets)
                for key, found in ("regret", regrets), ("episode_regret", info["episode_regret"]):
                    final[key], final[f"_{key}"] = np.where(ended, found, 0), ended.copy()
        return observations, rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """Return the legal actions of each environment, as the native environment does."""
        base: Any = self.unwrapped
        return base.action_masks() if self._native else np.array(base.call("action_masks"))
