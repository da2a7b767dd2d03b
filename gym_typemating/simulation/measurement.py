"""What measuring a policy gives."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Measurement:
    """A policy's long-run figures from empty stock, and how they were obtained."""

    gain: float
    """Profit per period."""
    half_width: float
    """Of the 95% interval around ``gain``; 0 if the method is exact."""
    method: Literal["exact", "simulated"]
    mean_stock: float
    """Halves carried over, per period."""
    masked_rate: float
    """The share of decisions that chose a masked action."""
    states: int | None
    """The size of the Markov chain, if the method is exact."""
    periods: int | None
    """The periods averaged, if simulated."""
    limit_rate: float = field(default=0.0, kw_only=True)
    """The share of periods in which ``max_inventory`` forced a mating."""
