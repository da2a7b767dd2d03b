"""The gradient of the cost of actions by the weights of ``W``, as :mod:`.network` defines it."""

from typing import Any

import numpy as np

from gym_typemating.baselines.approximate import network
from gym_typemating.baselines.approximate.weights import Weights, Workspace
from gym_typemating.utils.jit import inline, kernel


@inline
def _load_idle(buffers: Any, weights: Weights, work: Workspace, idle: int) -> int:
    """Compute ``z`` with these machines idle, and return its row of ``work.hidden``."""
    if buffers is None:
        return 0
    hidden, idle_input = work.hidden[3], work.rows + work.columns
    left, right = np.float32(idle & 1), np.float32(idle >> 1)
    for j in range(len(hidden) if idle else 0):
        shift = left * weights.inner[idle_input, j] + right * weights.inner[idle_input + 1, j]
        hidden[j] = work.hidden[0, j] + shift
    return 3 if idle else 0


@kernel(reorders=True)
def add_gradient(
    weights: Weights,
    stock: np.ndarray,
    work: Workspace,
    actions: np.ndarray,
    factors: np.ndarray,
    gradient: Weights,
) -> None:
    """Add the gradient of the sum of ``factors[i]`` times the cost of the legal ``actions[i]``."""
    _, count = network.load_stock(weights, stock, work)
    summed, change, removed = work.hidden[1], work.hidden[2], work.slopes
    for j in range(len(summed)):
        summed[j] = 0
    for k in range(len(removed)):
        removed[k] = 0
    total, idle_input = np.float32(0), work.rows + work.columns
    for i in range(len(actions)):
        stops, first, second, taken = network.action_parts(work, actions[i])
        factor = np.float32(factors[i])
        idle = stops | network.full_buffer_bits(work.buffers, stock, taken)
        hidden = work.hidden[_load_idle(work.buffers, weights, work, idle)]
        for j in range(len(hidden)):
            z = hidden[j] - taken * (weights.inner[first, j] + weights.inner[second, j])
            root = np.sqrt(network.ONE + z * z)
            gradient.outer[j] += factor * root
            change[j] = factor * weights.outer[j] * z / root
        for j in range(len(hidden)):
            summed[j] += change[j]
        total += factor
        if taken:
            for entry in (first, second):
                removed[entry] += factor
                gradient.quadratic[entry, first] += factor
                gradient.quadratic[entry, second] += factor
                for j in range(len(hidden)):
                    gradient.inner[entry, j] -= change[j]
        # Each idle machine's entry of x is 1.
        for side in range(2):
            if (idle >> side) & 1:
                own = idle_input + side
                removed[own] -= factor
                for other in range(2):
                    gradient.quadratic[own, idle_input + other] += factor * ((idle >> other) & 1)
                for entry in (first, second):
                    gradient.quadratic[own, entry] -= factor * taken
                    gradient.quadratic[entry, own] -= factor * taken
                for j in range(len(hidden)):
                    gradient.inner[own, j] += change[j]
    for j in range(len(summed)):
        gradient.bias[j] += summed[j]
    for entry in range(idle_input, len(weights.linear)):
        work.entries[count], work.amounts[count], count = entry, 0, count + 1
    for k in range(count):
        entry, amount = work.entries[k], work.amounts[k]
        gradient.linear[entry] += total * amount - removed[entry]
        for j in range(len(summed)):
            gradient.inner[entry, j] += amount * summed[j]
        for index in range(count):
            other, kept = work.entries[index], total * amount - removed[entry]
            gradient.quadratic[entry, other] += kept * work.amounts[index] - amount * removed[other]
