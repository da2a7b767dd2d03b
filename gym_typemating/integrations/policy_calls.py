"""Calling a user's policy with the arguments that it names, and checking its answers."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from operator import index
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_typemating.envs.suite_observations import VALUES_KEYS, with_new_keys
from gym_typemating.integrations.distributions import (
    checked_probabilities,
    sb3_greedy,
    sb3_probabilities,
)
from gym_typemating.integrations.libraries import defined_in, is_a, sb3_model
from gym_typemating.integrations.nested_arrays import stack, unstack
from gym_typemating.integrations.policy_memory import MemoryCheck
from gym_typemating.integrations.torch_modules import LayerCheck, evaluation_mode

_MASK_NAMES = ("action_masks", "action_mask", "mask")
# The first calls are checked, and not just one: a policy may skip its network on an empty stock.
_CHECKED_CALLS = 100
_INTEGERS = int, np.int64


def _from_tianshou(policy: Any) -> Callable[..., Any]:
    """Return a function that calls a Tianshou policy in evaluation mode."""
    from tianshou.data import Batch, to_numpy

    def call(observations: Any, state: Any) -> Any:
        with evaluation_mode(policy):
            result = policy(Batch(obs=observations, info={}), state)
        state = result.get("state")
        return policy.map_action(to_numpy(result.act)), None if _is_empty(state) else state

    return call


def _is_empty(state: Any) -> bool:
    if is_a(state, "tianshou.Batch"):
        return not state.get_keys()
    return state is None or (isinstance(state, Sequence | Mapping) and not state)


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return a function's parameters. If they cannot be seen, it is taken to need just one."""
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return [inspect.Parameter("first", inspect.Parameter.POSITIONAL_ONLY)]


def _required(parameters: list[inspect.Parameter]) -> list[str]:
    """Return the names of the parameters that a call must supply."""
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [p.name for p in named if p.default is p.empty]


def _stack_infos(infos: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the keys that all the infos have, each with a row for each info."""
    keys = [key for key in infos[0] if all(key in info for info in infos)]
    return {key: stack([info[key] for info in infos]) for key in keys}


class PolicyCaller:
    """Gives a policy what its parameters ask for, and checks what it answers."""

    def __init__(
        self, policy: Any, deterministic: bool, batched: bool | None, probabilities: bool = False
    ) -> None:
        if isinstance(policy, type):
            raise TypeError(f"policy is the class {policy.__name__}; pass an instance of it")
        self.name = getattr(policy, "__name__", type(policy).__name__)
        self._function: Any = getattr(policy, "predict", policy)
        reset: Any = getattr(policy, "reset", None)
        self._reset = reset if callable(reset) and not _required(_parameters(reset)) else None
        tianshou = policy.policy if is_a(policy, "tianshou.Algorithm") else policy
        if is_a(tianshou, "tianshou.Policy", "tianshou.BasePolicy"):
            self._function, self._reset, batched = _from_tianshou(tianshou), None, True
        if not callable(self._function):
            raise TypeError(
                f"policy must be a function or have a predict method, not {type(policy).__name__}"
            )
        if batched is None:
            batched = getattr(policy, "batched", sb3_model(policy) is not None)
        if not isinstance(batched, bool | np.bool_):
            raise ValueError(f"batched must be True or False, not {batched!r:.60}")
        self.batched = bool(batched)
        self.module = self._function if is_a(self._function, "torch.Module") else None
        """The policy, if it is a bare torch module."""
        # The first parameter takes the observation, by any name.
        parameters = _parameters(self._function if self.module is None else self.module.forward)[1:]
        self._takes, self._needs = {each.name for each in parameters}, _required(parameters)
        self.takes_info, self.takes_reward = "info" in self._takes, "reward" in self._takes
        self._deterministic = deterministic
        self.mask_name = next((name for name in _MASK_NAMES if name in self._takes), None)
        self.stochastic = bool(probabilities)
        """Whether it answers with the probability of each action, in place of an action."""
        model = sb3_model(policy)
        network = getattr(model, "policy", model)
        if (known := sb3_probabilities(model)) and not deterministic:
            self._function, self.stochastic, self.batched = known, True, True
        elif deterministic and self.batched and not probabilities:
            self._function = sb3_greedy(model) or self._function
        self.takes_any_number = not self.batched or bool(defined_in(network, "_predict"))
        """Whether it is known not to be compiled anew for each size of batch."""
        self.may_be_stationary = bool(getattr(policy, "stationary", True))
        """False if the policy declares that it is not."""
        self._state: Any = None
        self._layers, self._calls = LayerCheck(self.name), 0
        # An SB3 model may act on a copy of its weights, and so run no layer.
        if is_a(network, "torch.Module"):
            self._layers.look_for_nan(network)
        told = self._reset or self._takes & {"state", "episode_start"}
        self.ignores_episodes = not told or bool(known)
        """Whether it cannot tell when an episode begins, or is known not to care."""
        self.memory = MemoryCheck(self.name, None if told else policy)
        self.keeps_state = False
        """Whether the policy has ever returned a state."""

    def restart(self) -> None:
        """Tell the policy that new episodes begin."""
        self._state = None
        if self._reset:
            self._reset()

    def call(self, observations: Any, masks: Any, starts: Any, space: Any, rollout: Any) -> Any:
        """Return an action, or if ``stochastic`` a row of probabilities, for each observation.

        There is only one unless ``batched``. ``starts`` says which observations begin an episode,
        and ``space`` is that of the actions. ``rollout`` is the ``WrappedRollout`` that they came
        from. It may be None, unless the policy takes the info or the reward.
        """
        if not self.batched:
            shown = observations[0]
        else:
            shown = stack(observations) if isinstance(observations, list) else observations
        answer = self._answer(shown, self._extras(masks, starts, space, rollout))
        return self._checked(answer, shown, len(starts), space)

    def call_each(self, observations: Iterable[Any], masks: np.ndarray, space: Any) -> list[Any]:
        """Call a policy that is not batched on each observation in turn. None begins an episode."""
        answers: list[Any] = []
        size = 0 if self.stochastic else int(space.n)
        extras_vary = self.mask_name or not self.ignores_episodes
        for row, observation in enumerate(observations):
            if extras_vary or not row:
                extras = self._extras(masks[row : row + 1], [False], space, None)
            answer = self._answer(observation, extras)
            if type(answer) not in _INTEGERS or not 0 <= (answer := index(answer)) < size:
                answer = self._checked(answer, observation, 1, space)[0]
            answers.append(answer)
        return answers

    def _extras(self, masks: Any, starts: Any, space: Any, rollout: Any) -> dict[str, Any]:
        """Return the keyword arguments that the policy names."""
        extras: dict[str, Any] = {}
        if self.mask_name:
            if isinstance(space, spaces.Discrete) and masks.shape[1:] != (space.n,):
                raise ValueError(
                    f"the policy has {space.n} actions, but the mask has {masks[0].size}; give the "
                    "wrapper that changes the actions an action_masks() method"
                )
            extras[self.mask_name] = masks if self.batched else masks[0]
        if "deterministic" in self._takes:
            extras["deterministic"] = self._deterministic
        if "state" in self._takes:
            extras["state"] = self._state
        if "episode_start" in self._takes:
            extras["episode_start"] = np.array(starts, dtype=bool)
        if self.takes_info:
            extras["info"] = _stack_infos(rollout.infos) if self.batched else rollout.infos[0]
        if self.takes_reward:
            rewards = np.where(rollout.episode_starts, 0.0, rollout.rewards)
            extras["reward"] = rewards if self.batched else rewards.item()
        return extras

    def _checked(self, answer: Any, shown: Any, count: int, space: Any) -> Any:
        """Return the ``count`` actions or rows of probabilities in an answer, or raise."""
        action = self._split_off_state(answer, space) if isinstance(answer, tuple) else answer
        if self.stochastic:
            return checked_probabilities(self.name, action, count, space)
        actions = self._valid_actions(action, count, space)
        if actions is None:
            wanted = f"a member of {space}"
            if isinstance(space, spaces.Discrete):
                wanted = f"an integer from {space.start} to {space.start + space.n - 1}"
            asked = f"a batch of {count}" if self.batched else f"{shown!r:.80}"
            raise ValueError(
                f"policy {self.name} returned {answer!r:.80} for {asked}; an action is {wanted}"
            )
        return actions

    def _answer(self, observation: Any, extras: dict[str, Any]) -> Any:
        """Call the policy. At first, look out for unknown parameters and for training mode."""
        self._calls += 1
        try:
            if self._calls > _CHECKED_CALLS:
                return self._function(observation, **extras)
            with self._layers.watching():
                return self._function(observation, **extras)
        except Exception as error:
            # Where no environment is given, a suite's observation has the keys of version 0.
            new_key = isinstance(error, KeyError) and error.args == VALUES_KEYS[1:]
            if new_key and isinstance(observation, dict):
                self._function = partial(with_new_keys, self._function)
                return self._function(observation, **extras)
            missing = [name for name in self._needs if name not in extras]
            if not (missing and isinstance(error, TypeError)):
                error.add_note(self._describe_call(observation, extras))
                raise
            raise TypeError(
                f"policy {self.name} has a parameter {missing[0]!r} that cannot be supplied. A "
                "policy takes the observation first, and may take action_mask, reward, info, "
                "state, episode_start and deterministic"
            ) from error
        finally:
            if self._layers.found:
                self._layers.finish()

    def _describe_call(self, observation: Any, extras: dict[str, Any]) -> str:
        """Return what a policy that raised was given, and the keywords that would change that."""
        kinds = ["one observation", "a batch of observations"]
        given, other = kinds[self.batched], kinds[not self.batched]
        shown = " ".join(repr(observation).split())
        return (
            f"Policy {self.name} was given {given}, {shown:.400}, with the keywords {[*extras]}. "
            f"If it takes {other}, pass batched={not self.batched}, or give it that attribute. If "
            "it takes another kind, pass observe=, or the environment that it was trained in."
        )

    def _split_off_state(self, answer: tuple[Any, ...], space: spaces.Space) -> Any:
        """Keep the state in SB3's ``(action, state)`` or RLlib's triple, and return the action."""
        parts = len(space) if isinstance(space, spaces.Tuple) else np.prod(space.shape or 0)
        is_action = len(answer) == parts and not any(_is_empty(item) for item in answer)
        if isinstance(space, spaces.Tuple):
            is_action &= not isinstance(answer[0], tuple)
        else:
            is_action = is_action and all(np.ndim(item) == 0 for item in answer[:1])
        if is_action or len(answer) not in (2, 3) or (self.stochastic and np.isscalar(answer[0])):
            return answer
        self._state = None if _is_empty(answer[1]) else answer[1]
        if self._state is not None and not self.keeps_state:
            self.keeps_state = True
            if "state" not in self._takes:
                warnings.warn(
                    f"policy {self.name} returns {answer[1]!r:.40} after its action, and never "
                    "gets it back. If that is a state, add a parameter `state`; if not, return "
                    "the action alone",
                    stacklevel=2,
                )
        return answer[0]

    def _valid_actions(self, action: Any, count: int, space: spaces.Space) -> Any:
        """Return ``count`` members of ``space``, or None if ``action`` is not that."""
        # One integer is checked without NumPy, which would take longer than the step itself.
        if count == 1 and type(action) in _INTEGERS and type(space) is spaces.Discrete:
            return [int(action)] if 0 <= int(action) - int(space.start) < int(space.n) else None
        if isinstance(space, spaces.Dict | spaces.Tuple):
            rows = unstack(action) if self.batched else [action]
            return rows if len(rows) == count and all(map(space.contains, rows)) else None
        if hasattr(action, "detach"):
            action = action.detach().cpu()
        try:
            array = np.asarray(action).reshape(count, *space.shape or ())
        except ValueError:
            return None
        if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            return array if array.dtype.kind in "biuf" and np.isfinite(array).all() else None
        if array.dtype.kind not in "iu":
            return None
        array = array.astype(np.int64)
        size = space.n if isinstance(space, spaces.Discrete) else space.nvec
        outside = (array < space.start) | (array >= space.start + size)
        return None if np.count_nonzero(outside) else array
