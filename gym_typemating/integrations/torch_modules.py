"""Policies that are torch modules, or that call them. torch is imported only if the user has."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np

from gym_typemating.integrations.nested_arrays import map_arrays

# The layers that act differently in training mode, by the name of their class.
_MODE_DEPENDENT = re.compile(r"BatchNorm|BatchRenorm|Dropout|RReLU")


@contextmanager
def evaluation_mode(module: Any) -> Iterator[None]:
    """Run a block without gradients and in evaluation mode, then restore each layer's mode."""
    import torch

    training = [layer for layer in module.modules() if layer.training]
    try:
        for layer in training:
            layer.training = False
        with torch.no_grad():
            yield
    finally:
        for layer in training:
            layer.training = True


def best_allowed(name: str, scores: Any, allowed: Any) -> np.ndarray:
    """Return the allowed action with the highest score, for each row of a tensor of scores."""
    scores = scores.cpu().numpy()
    # An allowed action must win even if its own score is minus infinity.
    scores = np.where(allowed, np.maximum(scores, np.finfo(scores.dtype).min), -np.inf)
    if np.isnan(scores.max()):
        raise ValueError(f"{name} gives NaN as the score of an allowed action")
    return scores.argmax(axis=1)


def module_policy(module: Any, mask_name: str | None, greedy: bool) -> Callable[..., Any]:
    """Return the batched policy that takes the allowed action which ``module`` scores highest.

    Args:
        module: Maps a batch of observations, as tensors, to one score for each action.
        mask_name: The parameter of its ``forward`` that takes the masks, if it has one.
        greedy: If false the scores are probabilities, and the policy returns them.
    """
    import torch

    weights = next((w for w in module.parameters() if w.is_floating_point()), torch.zeros(0))

    def as_tensor(batch: np.ndarray) -> Any:
        dtype = torch.bool if batch.dtype == bool else weights.dtype
        return torch.as_tensor(batch, dtype=dtype, device=weights.device)

    def policy(observations: Any, action_mask: np.ndarray) -> Any:
        allowed = action_mask != 0
        masks = {mask_name: as_tensor(allowed)} if mask_name else {}
        with evaluation_mode(module):
            output = module(map_arrays(as_tensor, observations), **masks)
        if not torch.is_tensor(output) or output.shape != allowed.shape:
            found = tuple(output.shape) if torch.is_tensor(output) else type(output).__name__
            raise ValueError(f"its output is {found}, where scores have the shape {allowed.shape}")
        scores = output.double()
        return best_allowed(type(module).__name__, scores, allowed) if greedy else scores

    policy.__name__ = type(module).__name__
    return policy


def _depends_on_mode(layer: Any) -> bool:
    names = [cls.__name__ for cls in type(layer).__mro__]
    # A TorchScript module keeps the name of the class that it was compiled from.
    names.append(getattr(layer, "original_name", ""))
    if any(_MODE_DEPENDENT.search(name) for name in names):
        return getattr(layer, "p", None) != 0
    # Recurrent and attention layers have dropout built in, and instance norms may keep statistics.
    dropout = getattr(layer, "dropout", 0)
    has_dropout = isinstance(dropout, float) and dropout > 0
    return has_dropout or getattr(layer, "track_running_stats", False)


class LayerCheck:
    """Looks at the torch layers that a policy runs, wherever it keeps them.

    It refuses parameters that are NaN. It warns of layers in training mode, and undoes changes to
    their buffers.
    """

    def __init__(self, policy_name: str) -> None:
        self._policy_name = policy_name
        self._saved: dict[int, tuple[Any, Any]] = {}
        self._has_nan: dict[int, bool] = {}
        self.found = False
        """Whether :meth:`finish` has anything to do."""

    def look_for_nan(self, module: Any) -> None:
        """Note any NaN among a module's parameters, for :meth:`finish` to refuse."""
        # The values of lazy parameters, and of those under torch.vmap, cannot be read.
        with suppress(RuntimeError, ValueError):
            if id(module) not in self._has_nan:
                self._has_nan[id(module)] = any(each.isnan().any() for each in module.parameters())
                self.found |= self._has_nan[id(module)]

    def watching(self) -> Any:
        """Return a context manager that looks at every module which is called within it."""
        if hooks := sys.modules.get("torch.nn.modules.module"):
            return hooks.register_module_forward_pre_hook(self._before_forward)
        return nullcontext()

    def _before_forward(self, module: Any, inputs: Any) -> None:
        self.look_for_nan(module)
        # Hooks do not reach the layers inside a TorchScript module.
        for layer in module.modules() if hasattr(module, "original_name") else [module]:
            if not (layer.training and _depends_on_mode(layer)):
                continue
            for buffer in layer.buffers():
                self._saved.setdefault(id(buffer), (buffer, buffer.clone()))
            if not self.found:
                self.found = True
                name = getattr(layer, "original_name", type(layer).__name__)
                warnings.warn(
                    f"policy {self._policy_name} runs a {name} in training mode, so its actions "
                    "are random or depend on the batch, and this is not the trained network's "
                    "gain. Call .eval() on the network first",
                    stacklevel=2,
                )

    def finish(self) -> None:
        """Put back the statistics of layers in training mode. Raise ValueError if NaN was found."""
        for buffer, saved in self._saved.values():
            buffer.copy_(saved)
        if any(self._has_nan.values()):
            raise ValueError(
                f"policy {self._policy_name} has parameters that are NaN, so its actions mean "
                "nothing. Its training has diverged: score an earlier checkpoint"
            )
