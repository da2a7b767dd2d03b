"""The measure ``Transitions``: logged steps of a policy, with the probability of each action.

The episodes are played side by side in the vector environment, without wrappers. What the user's
wrappers make of its observations and rewards is applied to whole arrays.
"""

from typing import Any

import gymnasium
import numpy as np

from gym_typemating.envs.vector import TypeMatingVectorEnv
from gym_typemating.evaluation.loop import Measure
from gym_typemating.evaluation.measure import stationary_policy
from gym_typemating.evaluation.sources import Player
from gym_typemating.evaluation.task import Task
from gym_typemating.integrations.recording_env import EnvCloner
from gym_typemating.integrations.reward_form import RewardForm, reward_form
from gym_typemating.integrations.stock_observations import observe_stocks
from gym_typemating.integrations.wrapper_checks import probe_wrappers
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.masks import legal_actions
from gym_typemating.simulation.policy import sample_actions
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.memory import require_memory
from gym_typemating.utils.progress import report_progress


def _play(player: Player, form: RewardForm, steps: int, length: int) -> list[np.ndarray]:
    """Return each step's stock, next stock, action, its probability and reward, by episode."""
    (policy, problem, settings, _), count = player, -(-steps // length)
    policy = stationary_policy(policy, problem, settings)
    limits: dict[str, Any] = {"max_inventory": settings.max_inventory, "max_episode_steps": None}
    env = TypeMatingVectorEnv(count, problem, matings=settings.rule, **limits)
    env.reset(seed=settings.seed)
    episodes, rng = np.arange(count), env.np_random.spawn(1)[0]
    stocks = np.zeros((length + 1, count, problem.types), dtype=np.int32)
    actions, chances, rewards = (np.empty((length, count), kind) for kind in (int, float, float))
    for step in range(length):
        report_progress(f"{step * count:,} of {steps:,} steps")
        probabilities = policy.probabilities(stocks[step])
        actions[step] = sample_actions(probabilities, rng)
        chances[step] = probabilities[episodes, actions[step]]
        _, profits, _, _, info = env.step(actions[step])
        elapsed = info.get("elapsed", info["arrival"][:, 0] >= 0)
        rewards[step] = form.of(profits, info["loss"], elapsed)
        stocks[step + 1] = env.get_state()["stocks"]
    by_step = stocks[:-1], stocks[1:], actions, chances, rewards
    return [each.swapaxes(0, 1).reshape(-1, *each.shape[2:])[:steps] for each in by_step]


class Transitions(Measure[list[dict[str, Any]]]):
    """Logs ``steps`` steps on each problem, in episodes that by default have the task's length."""

    def __init__(self, task: Task, steps: int, length: int | None = None) -> None:
        self._stack, self._steps = task.stack, whole_number("steps", steps, 1)
        self._length = None if length is None else whole_number("max_episode_steps", length, 1)

    def record(self, player: Player) -> dict[str, Any]:
        (_, problem, settings, _), steps = player, self._steps
        own = self._stack or WrapperStack(gymnasium.make("TypeMating-v1", problem=problem))
        length = min(self._length or own.time_limit or steps, steps)
        # The arrays that are returned and their copies, then one step's tables of probabilities.
        size = steps * (32 * problem.types + 60 + (3 + 40 / length) * problem.actions)
        require_memory(size, f"collecting {steps:,} steps", "Collect them in parts, by seed.")
        cloner = EnvCloner(own, problem, settings.rule, settings.max_inventory)
        renumbered = any(isinstance(each, gymnasium.ActionWrapper) for each in own.wrappers)
        if renumbered or own.action_space != own.core.action_space:
            raise ValueError("a wrapper changes the actions; collect without it")
        if probe_wrappers(cloner).has_memory:
            raise ValueError("a wrapper shows more than the present stock; collect without it")
        form = reward_form(self._stack, problem, settings)
        stocks, following, actions, chances, rewards = _play(player, form, steps, length)
        timeouts = np.zeros(steps, dtype=bool)
        timeouts[length - 1 :: length] = timeouts[-1] = True
        return {
            "observations": observe_stocks(cloner, stocks)[0],
            "actions": actions,
            "rewards": rewards,
            "next_observations": observe_stocks(cloner, following)[0],
            "terminals": np.zeros(steps, dtype=bool),
            "timeouts": timeouts,
            "action_masks": legal_actions(stocks, settings.max_inventory, problem).view(bool),
            "action_probabilities": chances,
        }
