"""SplitMix64, a counter-based random number generator: any output is computed directly."""

from typing import Any

import numpy as np


def splitmix64(position: Any) -> Any:
    """Return the generator's output number ``position``, for one integer or an array of them."""
    bits = np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
