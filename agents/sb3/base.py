"""Base classes for the algorithms and policies whose networks run in compiled code, on the CPU."""

from collections.abc import Callable
from inspect import signature
from typing import Any, ClassVar

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule


def on_cpu(device: torch.device | str) -> str:
    """Return ``"cpu"``, or raise if ``device`` is another. SB3's ``"auto"`` would pick a GPU."""
    if str(device).partition(":")[0] not in ("auto", "cpu"):
        raise ValueError(f"our compiled networks run on the CPU, not on {device}")
    return "cpu"


def zero_learning_rate(progress_remaining: float) -> float:
    """The learning-rate schedule of a policy that is loaded without its algorithm."""
    return 0.0


class CpuAlgorithm:
    """Mixin that keeps an SB3 algorithm on the CPU and checks its arguments. ``gamma`` is 1."""

    default_arguments: ClassVar[dict[str, Any]] = {}
    """Defaults that replace those of the SB3 class."""
    unsupported_arguments: ClassVar[dict[str, Any]] = {}
    """The arguments of the SB3 class that this one cannot honour, each with its neutral value."""
    buffer_classes: ClassVar[dict[str, type]] = {}
    """The algorithm's own buffer class, by the argument that may give a subclass of it."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        given = signature(super().__init__).bind(*args, **kwargs).arguments
        arguments: dict[str, Any] = {"gamma": 1.0} | self.default_arguments | given
        arguments["device"] = on_cpu(arguments.get("device", "auto"))
        self._check_arguments(arguments)
        super().__init__(**arguments)

    @classmethod
    def _check_arguments(cls, arguments: dict[str, Any]) -> None:
        """Raise ``ValueError`` for an argument of the SB3 class that this one cannot honour."""
        for name, neutral in cls.unsupported_arguments.items():
            if arguments.get(name) not in (None, neutral):
                raise ValueError(f"{cls.__name__} does not support {name}; leave it out")
        for name, base in cls.buffer_classes.items():
            if not issubclass(arguments.get(name) or base, base):
                raise ValueError(f"{name} must be a subclass of {base.__module__}.{base.__name__}")

    def _setup_model(self) -> None:
        for name, base in self.buffer_classes.items():
            setattr(self, name, getattr(self, name) or base)
        super()._setup_model()  # type: ignore[misc]

    def export_arrays(self: Any) -> dict[str, np.ndarray]:
        """Return the arrays that an agent file holds: those of the network that chooses actions."""
        return (self.q_net if hasattr(self, "q_net") else self.policy.actor).arrays()

    @classmethod
    def load(cls, path: Any, env: Any = None, device: Any = "auto", *args: Any, **more: Any) -> Any:
        """Load a model onto the CPU. The arguments are those of SB3's ``load``."""
        cls._check_arguments(more)
        return super().load(path, env, on_cpu(device), *args, **more)  # type: ignore[misc]


class UndiscountedAlgorithm(CpuAlgorithm):
    """Mixin for an average-reward algorithm, whose ``gamma`` must be 1."""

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


class CpuPolicy(BasePolicy):
    """A policy that ``save`` and ``load`` can rebuild without its algorithm, on the CPU.

    A subclass defines ``_make_networks``, whose parameters are the policy's ``policy_kwargs``.
    """

    _make_networks: Callable[..., None]
    _fused_optimizer: bool | None = None

    def __init__(
        self, observation_space: Any, action_space: Any, lr_schedule: Schedule, **options: Any
    ) -> None:
        # Not super(): a subclass may also derive from an SB3 policy, whose networks are not wanted.
        BasePolicy.__init__(self, observation_space, action_space)
        self.options = options
        self._make_networks(**options)
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        self.optimizer = torch.optim.Adam(trained, lr=lr_schedule(1), fused=self._fused_optimizer)

    def _make_q_networks(self, make: Callable[[], Any]) -> None:
        """Set a DQN's online network, and its target network, which starts as a copy of it."""
        self.q_net, self.q_net_target = make(), make().requires_grad_(False)
        self.q_net_target.load_state_dict(self.q_net.state_dict())

    def _get_constructor_parameters(self) -> dict[str, Any]:
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        return self.options | spaces | {"lr_schedule": zero_learning_rate}

    @classmethod
    def load(cls, path: str, device: torch.device | str = "auto") -> Any:
        """Load a policy that ``save`` wrote, onto the CPU."""
        return super().load(path, on_cpu(device))
