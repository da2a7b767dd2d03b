"""The result of measuring a policy."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Measurement:
    """A policy's long-run figures from empty stock, and how they were obtained."""

    gain: float
    """The long-run average profit per period."""
    half_width: float
    """Half the width of the 95% interval around ``gain``; 0 if the method is exact."""
    method: Literal["exact", "simulated"]
    """Whether the figures come from the policy's Markov chain or from a simulation."""
    mean_stock: float
    """The mean number of halves carried over from one period to the next."""
    masked_rate: float
    """The share of decisions that chose a masked action."""
    states: int | None
    """The number of states of the Markov chain, if the method is exact."""
    periods: int | None
    """The number of periods averaged, if the method is simulation."""
    limit_rate: float = field(default=0.0, kw_only=True)
    """The share of periods in which ``max_inventory`` forced a mating."""


def measurement_of(base: float, means: np.ndarray, **how: Any) -> Measurement:
    """Return the figures for the means per period of the columns of ``Replications.totals``.

    ``how`` holds the fields ``method``, ``half_width``, ``states`` and ``periods``.
    """
    loss, held, decisions, masked, forced = means.tolist()
    rates = {"masked_rate": masked / decisions, "limit_rate": forced}
    return Measurement(gain=base - loss, mean_stock=held, **rates, **how)
