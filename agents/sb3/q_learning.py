"""The gradient steps of a DQN that has a loss of its own."""

import math
from typing import Any

import torch

from gym_typemating.agents.sb3.base import CpuAlgorithm

_SB3_MAX_GRAD_NORM = 10


class QLearning(CpuAlgorithm):
    """Mixin for a DQN that defines :meth:`_loss`. It applies ``max_grad_norm``, if finite."""

    default_arguments = {"max_grad_norm": math.inf}  # noqa: RUF012

    def _loss(self, batch_size: int) -> torch.Tensor | None:
        """Sample a batch and return its loss, or None if it has no transition to learn from."""
        raise NotImplementedError

    def _gradient_step(self: Any, loss: torch.Tensor) -> None:
        self.policy.optimizer.zero_grad()
        loss.backward()
        if self.max_grad_norm < math.inf:
            torch.nn.utils.clip_grad_norm_(self.policy.q_net.parameters(), self.max_grad_norm)
        self.policy.optimizer.step()

    def train(self: Any, gradient_steps: int, batch_size: int = 100) -> None:
        """Take gradient steps on batches from the replay buffer."""
        self._update_learning_rate(self.policy.optimizer)
        losses = []
        for _ in range(gradient_steps):
            if (loss := self._loss(batch_size)) is not None:
                self._gradient_step(loss)
                losses.append(loss.item())
        self._n_updates += len(losses)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        if losses:
            self.logger.record("train/loss", sum(losses) / len(losses))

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
        model = super().load(path, env, device, custom_objects, *args, **kwargs)
        # Files of earlier versions hold SB3's default, though their training never clipped.
        chosen = "max_grad_norm" in kwargs | (custom_objects or {})
        unused = not hasattr(model, "_saved_with_clipping")
        if unused and not chosen and model.max_grad_norm == _SB3_MAX_GRAD_NORM:
            model.max_grad_norm = math.inf
        return model
