"""SB3's ``VecNormalize``, with reward centring and a state that checkpoints can hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecNormalize


class Normalise(VecNormalize):
    """Normalises by running statistics. Observations are not clipped, so the map stays linear.

    Args:
        env: The environments.
        gamma: The agent's discount factor.
        observations: Whether each entry of the observation is standardised.
        rewards: ``"raw"``; ``"scaled"``, by the standard deviation of the discounted return, as
            ``VecNormalize`` does; or ``"centred"``, to mean 0 and variance 1.
    """

    def __init__(self, env: VecEnv, gamma: float, rewards: str, observations: bool = False) -> None:
        self.centred = rewards == "centred"
        # At a discount of 0, the statistics of the return are those of the reward.
        gamma = 0.0 if self.centred else gamma
        super().__init__(env, True, observations, rewards != "raw", clip_obs=np.inf, gamma=gamma)

    def normalize_reward(self, reward: np.ndarray) -> np.ndarray:
        """Return the rewards as the agent sees them."""
        return super().normalize_reward(reward - self.ret_rms.mean if self.centred else reward)

    def _observation_statistics(self) -> list[Any]:
        """Return the statistics of each part, in the order in which SB3's policies join them."""
        held = self.obs_rms if self.norm_obs else {}
        return [held[key] for key in sorted(held)] if isinstance(held, dict) else [held]

    def absorb(self, weight: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first layer that gives on raw observations what this gives on normalised."""
        if not (parts := self._observation_statistics()):
            return weight, bias
        mean, variance = np.hstack([[part.mean, part.var] for part in parts])
        scaled = weight / np.sqrt(variance + self.epsilon)
        return scaled.astype(np.float32), (bias - scaled @ mean).astype(np.float32)

    def get_state(self) -> dict[str, Any]:
        """Return the environments' state, with the running statistics."""
        state = self.unwrapped.get_state() | {"discounted_returns": self.returns.copy()}  # type: ignore[attr-defined]
        for i, part in enumerate([self.ret_rms, *self._observation_statistics()]):
            state |= {f"moments{i}": np.array([part.mean, part.var]), f"count{i}": part.count}
        return state

    def set_state(self, state: Mapping[str, Any]) -> Any:
        """Continue from a state that :meth:`get_state` returned, and return the observations."""
        for i, part in enumerate([self.ret_rms, *self._observation_statistics()]):
            (part.mean, part.var), part.count = state[f"moments{i}"], state[f"count{i}"]
        self.returns = state["discounted_returns"].copy()
        self.old_obs = self.unwrapped.set_state(state)  # type: ignore[attr-defined]
        return self.normalize_obs(self.old_obs)
