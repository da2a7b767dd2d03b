"""The ways in which a user's policy is called, and in which it answers."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_typemating.integrations.cloning import is_a
from gym_typemating.integrations.nested_arrays import stack, unstack

_MASK_NAMES = ("action_masks", "action_mask", "mask")


def sb3_model(source: Any) -> Any:
    """The Stable-Baselines3 algorithm or policy that this is, or is the ``predict`` of."""
    if inspect.ismethod(source) and source.__name__ == "predict":
        source = source.__self__
    kinds = ("stable_baselines3.BaseAlgorithm", "stable_baselines3.BaseModel")
    return source if any(is_a(source, kind) for kind in kinds) else None


def _from_tianshou(policy: Any) -> Callable[..., Any]:
    import torch
    from tianshou.data import Batch, to_numpy

    modules = list(policy.modules())

    def call(observations: Any, state: Any) -> Any:
        training = [module for module in modules if module.training]
        try:
            for module in training:
                module.training = False
            with torch.no_grad():
                result = policy(Batch(obs=observations, info={}), state)
        finally:
            for module in training:
                module.training = True
        state = result.get("state")
        return policy.map_action(to_numpy(result.act)), None if _nothing(state) else state

    return call


def _nothing(state: Any) -> bool:
    if is_a(state, "tianshou.Batch"):
        return not state.get_keys()
    return state is None or (isinstance(state, Sequence | Mapping) and not state)


def _needs_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return True
    return False


class Caller:
    """Gives a policy what its parameters ask for, and checks what it answers."""

    def __init__(self, source: Any, deterministic: bool, batched: bool | None) -> None:
        if isinstance(source, type):
            raise TypeError(f"policy is the class {source.__name__}; pass an instance of it")
        self.name = getattr(source, "__name__", type(source).__name__)
        self._call: Any = getattr(source, "predict", source)
        self._reset = getattr(source, "reset", None)
        tianshou = source.policy if is_a(source, "tianshou.Algorithm") else source
        if known := is_a(tianshou, "tianshou.Policy") or is_a(tianshou, "tianshou.BasePolicy"):
            self._call, self._reset, batched = _from_tianshou(tianshou), None, True
        if not callable(self._call):
            raise TypeError(
                f"policy must be a function or have a predict method, not {type(source).__name__}"
            )
        if batched is None:
            batched = getattr(source, "batched", known or sb3_model(source) is not None)
        if not isinstance(batched, bool | np.bool_):
            raise ValueError(f"batched must be True or False, not {batched!r:.60}")
        self.batched = bool(batched)
        function = self._call.forward if is_a(self._call, "torch.Module") else self._call
        try:
            # The first takes the observation, even if it is called `state`.
            self._accepts = set(list(inspect.signature(function).parameters)[1:])
        except ValueError:
            self._accepts = set()
        self.mask_name = next((name for name in _MASK_NAMES if name in self._accepts), None)
        self._fixed = {"deterministic": deterministic} if "deterministic" in self._accepts else {}
        self._state: Any = None
        self.keeps_state = False
        """Whether the policy has ever returned a state."""

    def restart(self) -> None:
        """Tell the policy that new episodes begin."""
        self._state = None
        if callable(self._reset) and not _needs_arguments(self._reset):
            self._reset()

    def ask(
        self, observations: Any, masks: np.ndarray | None, starts: Any, space: spaces.Space
    ) -> Sequence[Any]:
        """The actions for a list of observations or an array; just one unless ``batched``."""
        extras: dict[str, Any] = dict(self._fixed)
        if self.mask_name and masks is not None:
            if isinstance(space, spaces.Discrete) and masks.shape[1:] != (space.n,):
                raise ValueError(
                    f"the policy has {space.n} actions, but the mask has {masks[0].size}; give the "
                    "wrapper that changes the actions an action_masks() method"
                )
            extras[self.mask_name] = masks if self.batched else masks[0]
        if "state" in self._accepts:
            extras["state"] = self._state
        if "episode_start" in self._accepts:
            extras["episode_start"] = np.array(starts, dtype=bool)
        if not self.batched:
            shown = observations[0]
        else:
            shown = stack(observations) if isinstance(observations, list) else observations
        answer = self._call(shown, **extras)
        action = self._drop_state(answer, space) if isinstance(answer, tuple) else answer
        actions = self._read(action, len(observations), space)
        if actions is None:
            wanted = f"a member of {space}"
            if isinstance(space, spaces.Discrete):
                wanted = f"an integer from {space.start} to {space.start + space.n - 1}"
            asked = f"a batch of {len(observations)}" if self.batched else f"{shown!r:.80}"
            raise ValueError(
                f"policy {self.name} returned {answer!r:.80} for {asked}; an action is {wanted}"
            )
        return actions

    def _drop_state(self, answer: tuple[Any, ...], space: spaces.Space) -> Any:
        """The action in SB3's ``(action, state)`` or RLlib's ``(action, state, extras)``."""
        parts = len(space) if isinstance(space, spaces.Tuple) else np.prod(space.shape or 0)
        whole = len(answer) == parts and not any(_nothing(item) for item in answer)
        if isinstance(space, spaces.Tuple):
            whole &= not isinstance(answer[0], tuple)
        else:
            whole = whole and all(np.ndim(item) == 0 for item in answer[:1])
        if whole or len(answer) not in (2, 3):
            return answer
        self._state = None if _nothing(answer[1]) else answer[1]
        if self._state is not None and not self.keeps_state:
            self.keeps_state = True
            if "state" not in self._accepts:
                warnings.warn(
                    f"policy {self.name} returns {answer[1]!r:.40} after its action, and never "
                    "gets it back. If that is a state, add a parameter `state`; if not, return "
                    "the action alone",
                    stacklevel=2,
                )
        return answer[0]

    def _read(self, action: Any, count: int, space: spaces.Space) -> Any:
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
        return None if np.count_nonzero((array - space.start) // size) else array
