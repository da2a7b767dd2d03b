"""Finding which reward a user's environment gives, by playing a copy of its wrappers."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.integrations.cloning import WrapperCloner
from gym_typemating.integrations.libraries import class_name, is_a, wrappers_of
from gym_typemating.integrations.recording_env import EnvCloner
from gym_typemating.integrations.training_checks import warn
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.settings import Settings

_STEPS = 200
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "gym_typemating.")


class RewardForm(NamedTuple):
    """A step's reward, as weights on its profit, its loss, the periods that it takes, and 1."""

    profit: float = 1.0
    loss: float = 0.0
    period: float = 0.0
    constant: float = 0.0

    def of(self, profit: Any, loss: Any, periods: Any) -> Any:
        """Return the reward of one step, or of arrays of steps."""
        return self.profit * profit + self.loss * loss + self.period * periods + self.constant


def _play(stack: WrapperStack, problem: Problem, settings: Settings) -> tuple[np.ndarray, ...]:
    """Take random actions. Return each step's reward, and a row of what ``RewardForm`` weighs."""
    core = EnvCloner(stack, problem, settings.rule, settings.max_inventory).new_core(0)
    core.place(np.zeros(problem.types, dtype=np.int32), 0, None)
    wrapped, space = WrapperCloner(stack.single).clone(core), deepcopy(stack.single.action_space)
    bare = TypeMatingEnv(problem, matings=settings.rule, max_inventory=settings.max_inventory)
    wrapped.reset()
    space.seed(0)
    rewards, terms = [], []
    for _ in range(_STEPS):
        bare.set_state(core.get_state())
        _, reward, terminated, truncated, _ = wrapped.step(space.sample())
        _, profit, _, _, info = bare.step(core.log[-1].action)
        rewards.append(reward)
        terms.append([profit, info["loss"], core.log[-1].elapsed, 1])
        if terminated or truncated:
            wrapped.reset()
    return np.array(rewards, dtype=float), np.array(terms)


def reward_form(
    stack: WrapperStack | None, problem: Problem, settings: Settings, normalised: bool = False
) -> RewardForm:
    """Return the reward of a single environment with its wrappers, or of a vector's members.

    It warns of each vector wrapper that may change the reward further; but not of a
    ``VecNormalize`` if ``normalised`` says that the caller applies it.

    Raises:
        ValueError: Unless the reward is the profit or the loss form, scaled and shifted.
    """
    if stack is None:
        return RewardForm()
    for wrapper in wrappers_of(stack.given_vector):
        name = class_name(wrapper)
        if normalised and is_a(wrapper, "stable_baselines3.VecNormalize"):
            continue
        if "Reward" in name or vars(wrapper).get("norm_reward") or not name.startswith(_LIBRARIES):
            warn(f"these values leave out any change that {name} makes to the reward")
    rewards, terms = _play(stack, problem, settings)
    if np.array_equal(rewards, terms[:, 0]):
        return RewardForm()
    # The huge rewards of forbidden matings should not swamp the others.
    weights = 1 / (np.abs(rewards) + np.median(np.abs(rewards)) + 1e-12)
    for used in np.array([[1, 0, 0, 1], [0, 1, 1, 1]]):
        weighted = terms * used * weights[:, None]
        fitted = np.linalg.lstsq(weighted, rewards * weights, rcond=None)[0]
        if np.abs(weighted @ fitted - rewards * weights).max() < 1e-6:
            return RewardForm(*fitted.tolist())
    raise ValueError(
        "exact values need the environment's own reward or LossReward's, which a wrapper may scale "
        "and shift. Here one changes it in another way; pass the environment without that wrapper"
    )
