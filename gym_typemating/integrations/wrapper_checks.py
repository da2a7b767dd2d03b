"""Finding out what a user's wrappers do, by playing a few steps through copies of them."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gym_typemating.integrations.nested_arrays import flatten
from gym_typemating.integrations.recording_env import EnvCloner
from gym_typemating.integrations.wrapped_rollout import ChangingProblemError, WrappedRollout

_STEPS = 40


class WrapperBehaviour(NamedTuple):
    """What a short run of random actions showed about a wrapper stack."""

    first_observation: Any
    """The observation of the empty stock."""
    trace: np.ndarray
    """The numbers in all the observations, then the actions that reached the environment."""
    noisy: bool
    """Whether observations are random."""
    has_memory: bool
    """Whether an observation depends on more than the stock, such as on earlier frames."""
    adapts: bool
    """Whether it depends on earlier episodes, as under running statistics."""
    shows_time: bool
    """Whether a part of it counts the steps."""

    def same_trace(self, other: "WrapperBehaviour") -> bool:
        """Return whether both stacks gave the same observations and passed on the same actions."""
        one, two = self.trace, other.trace
        return one.shape == two.shape and np.allclose(one, two, rtol=1e-5, atol=1e-6)


def _random_action(space: spaces.Space, rollout: WrappedRollout) -> Any:
    if isinstance(space, spaces.Discrete) and (mask := rollout.masks(False)[0]).shape == (space.n,):
        return space.sample((mask != 0).astype(np.int8))
    return space.sample()


def _observation_on_reset(rollout: WrappedRollout, stock: np.ndarray) -> np.ndarray:
    rollout.reset(stock[None], [0])
    return flatten(rollout.observations[0])


def _has_counter(observations: list[np.ndarray]) -> bool:
    """Return whether some entry of the observation rises at every step, or falls at every step."""
    if len({len(observation) for observation in observations}) > 1:
        return False
    directions = np.sign(np.diff(observations, axis=0))
    return bool((np.abs(directions.sum(axis=0)) == len(directions)).any())


def check_one_problem(cloner: EnvCloner) -> None:
    """Raise ChangingProblemError if the wrappers switch between problems when they are reset."""
    if cloner.single_wrappers and len(cloner.single_wrappers.problems) > 1:
        raise ChangingProblemError("a wrapper holds environments of several problems")
    empty, rollout = np.zeros(cloner.problem.types, dtype=np.int32), WrappedRollout(cloner, 1)
    for _ in range(_STEPS):
        rollout.reset(empty[None], [0])


def probe_wrappers(cloner: EnvCloner) -> WrapperBehaviour:
    """Play a few random actions. Every stack gets the same actions and the same arrivals."""
    empty, rollout = np.zeros(cloner.problem.types, dtype=np.int32), WrappedRollout(cloner, 1)
    opening, first = _observation_on_reset(rollout, empty), deepcopy(rollout.observations[0])
    other_seed = WrappedRollout(cloner, 1, seed=2**32)
    noisy = not np.array_equal(opening, _observation_on_reset(other_seed, empty))
    space, observations, stocks = deepcopy(cloner.stack.action_space), [], []
    space.seed(0)
    for _ in range(_STEPS):
        rollout.step([_random_action(space, rollout)])
        observations.append(flatten(rollout.observations[0]))
        stocks.append(rollout.cores[0].get_state()["stock"])
    trace = np.concatenate([*observations, [step.action for step in rollout.cores[0].log]])
    adapts = not noisy and not np.array_equal(opening, _observation_on_reset(rollout, empty))
    on_reset = (_observation_on_reset(rollout, stock) for stock in stocks)
    has_memory = not all(map(np.array_equal, observations, on_reset))
    shows_time = has_memory and not adapts and _has_counter(observations)
    return WrapperBehaviour(first, trace, noisy, has_memory, adapts, shows_time)
