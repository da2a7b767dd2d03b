"""The link between torch's autograd and the kernels that compute a network and its gradient."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch

Gradients = Callable[[np.ndarray], Iterable[np.ndarray]]


class KernelOutput(torch.autograd.Function):
    """``apply(output, gradients, *inputs)`` makes a kernel's output differentiable by its inputs.

    ``gradients`` maps the gradient by the output to that by each input.
    """

    @staticmethod
    def forward(context: Any, output: np.ndarray, gradients: Gradients, *inputs: Any) -> Any:
        context.gradients = gradients
        return torch.from_numpy(output)

    @staticmethod
    def backward(context: Any, *by_output: torch.Tensor) -> tuple[Any, ...]:
        gradients = context.gradients(by_output[0].contiguous().numpy())
        return None, None, *map(torch.from_numpy, gradients)
