"""The settings of a measurement, checked once."""

from dataclasses import dataclass

from gym_typemating.model.options import MAX_INVENTORY, check_inventory, check_matings
from gym_typemating.utils.errors import check_choice, whole_number

REPLICATIONS = 32
WARMUP = 2000
MAX_PERIODS = 10**12


@dataclass(frozen=True)
class Settings:
    """How a gain is measured. :func:`gym_typemating.evaluate` describes the fields."""

    matings: str | None = None
    max_inventory: int = MAX_INVENTORY
    method: str = "auto"
    periods: int | None = None
    warmup: int = WARMUP
    seed: int = 0

    def __post_init__(self) -> None:
        if self.matings is not None:
            check_matings(self.matings)
        check_choice("method", self.method, ["auto", "exact", "simulated"])
        checked = {
            "max_inventory": check_inventory(self.max_inventory),
            "warmup": whole_number("warmup", self.warmup, 0, MAX_PERIODS),
            "seed": whole_number("seed", self.seed, 0),
        }
        if self.periods is not None:
            checked["periods"] = whole_number(
                "periods", self.periods, 2 * REPLICATIONS, MAX_PERIODS
            )
        self.__dict__.update(checked)

    @property
    def rule(self) -> str:
        """The mating rule asked for, or else the default one."""
        return self.matings or "one"
