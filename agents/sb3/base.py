"""Base classes for the algorithms and policies whose networks run in compiled code, on the CPU."""

import math
from collections.abc import Iterable
from inspect import signature
from typing import Any, ClassVar

import torch
from stable_baselines3.common.policies import BasePolicy

_SB3_MAX_GRAD_NORM = 10


def on_cpu(device: torch.device | str) -> str:
    """Return ``"cpu"``, or raise if ``device`` is another. SB3's ``"auto"`` would pick a GPU."""
    if str(device).partition(":")[0] not in ("auto", "cpu"):
        raise ValueError(f"our compiled networks run on the CPU, not on {device}")
    return "cpu"


def refuse_arguments(algorithm: type, arguments: dict[str, Any], names: Iterable[str]) -> None:
    """Raise ``ValueError`` if ``arguments`` give one of ``names`` a value other than None or 0."""
    for name in names:
        if arguments.get(name):
            raise ValueError(f"{algorithm.__name__} does not support {name}; leave it out")


def require_subclass(arguments: dict[str, Any], name: str, base: type) -> None:
    """Raise ``ValueError`` if the argument ``name`` is given, and is not a subclass of ``base``."""
    if not issubclass(arguments.get(name) or base, base):
        raise ValueError(f"{name} must be a subclass of {base.__module__}.{base.__name__}")


def zero_learning_rate(progress_remaining: float) -> float:
    """The learning-rate schedule of a policy that is loaded without its algorithm."""
    return 0.0


class CpuAlgorithm:
    """Mixin that keeps an SB3 algorithm on the CPU, and changes and checks its arguments."""

    default_arguments: ClassVar[dict[str, Any]] = {}
    """Defaults that replace those of the SB3 class."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        given = signature(super().__init__).bind(*args, **kwargs).arguments
        arguments = self.default_arguments | given
        arguments["device"] = on_cpu(arguments.get("device", "auto"))
        self._check_arguments(arguments)
        super().__init__(**arguments)

    @classmethod
    def _check_arguments(cls, arguments: dict[str, Any]) -> None:
        """Raise ``ValueError`` for an argument of the SB3 class that this one cannot honour."""

    @classmethod
    def load(cls, path: Any, env: Any = None, device: Any = "auto", *args: Any, **more: Any) -> Any:
        """Load a model onto the CPU. The arguments are those of SB3's ``load``."""
        cls._check_arguments(more)
        return super().load(path, env, on_cpu(device), *args, **more)  # type: ignore[misc]


class UndiscountedAlgorithm(CpuAlgorithm):
    """Mixin for an average-reward algorithm, whose ``gamma`` must be 1."""

    default_arguments: ClassVar[dict[str, Any]] = {"gamma": 1.0}

    @classmethod
    def _check_arguments(cls, arguments: dict[str, Any]) -> None:
        super()._check_arguments(arguments)
        if (gamma := arguments.get("gamma", 1)) != 1:
            raise ValueError(f"{cls.__name__} is undiscounted: gamma must be 1, not {gamma}")

    @classmethod
    def load(cls, path: Any, *args: Any, **kwargs: Any) -> Any:
        """Load a model onto the CPU. The arguments are those of SB3's ``load``."""
        # Files of earlier versions may hold SB3's default discount, which had no effect.
        return super().load(path, *args, **{"gamma": 1.0} | kwargs)


class ClipsGradients:
    """Mixin for a DQN with its own ``train``. It applies ``max_grad_norm``, if that is finite."""

    def _gradient_step(self: Any, loss: torch.Tensor) -> None:
        self.policy.optimizer.zero_grad()
        loss.backward()
        if self.max_grad_norm < math.inf:
            torch.nn.utils.clip_grad_norm_(self.policy.q_net.parameters(), self.max_grad_norm)
        self.policy.optimizer.step()

    def save(self, *args: Any, **kwargs: Any) -> None:
        """Save the model. The arguments are those of SB3's ``save``."""
        self._saved_with_clipping = True
        super().save(*args, **kwargs)  # type: ignore[misc]

    @classmethod
    def load(
        cls,
        path: Any,
        env: Any = None,
        device: Any = "auto",
        custom_objects: dict[str, Any] | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        """Load a model onto the CPU. The arguments are those of SB3's ``load``."""
        model = super().load(path, env, device, custom_objects, *args, **kwargs)  # type: ignore[misc]
        # Files of earlier versions hold SB3's default, though their training never clipped.
        chosen = "max_grad_norm" in kwargs | (custom_objects or {})
        unused = not hasattr(model, "_saved_with_clipping")
        if unused and not chosen and model.max_grad_norm == _SB3_MAX_GRAD_NORM:
            model.max_grad_norm = math.inf
        return model


class CpuPolicy(BasePolicy):
    """A policy that ``save`` and ``load`` can rebuild without its algorithm, on the CPU."""

    constructor_arguments: dict[str, Any]
    """The arguments that rebuild it, besides the two spaces and the learning-rate schedule."""

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": zero_learning_rate,
            **self.constructor_arguments,
        }

    @classmethod
    def load(cls, path: str, device: torch.device | str = "auto") -> Any:
        """Load a policy that ``save`` wrote, onto the CPU."""
        return super().load(path, on_cpu(device))
