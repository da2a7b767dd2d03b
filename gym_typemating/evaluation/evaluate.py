"""The result of ``evaluate``. Users' pickles of it name this module."""

from dataclasses import dataclass, field

from gym_typemating.evaluation.references import KIND_TITLES, Kind
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.utils.text import printable, share


@dataclass(frozen=True)
class Evaluation(Measurement):
    """A policy's measured gain, and its gap from the optimum or from another reference."""

    matings: str
    """The mating rule, of both the measurement and the reference."""
    reference: float
    """The gain that the policy is compared with."""
    reference_kind: Kind
    """``exact`` if ``reference`` is the optimum. A ``bound`` overstates the optimality gap."""
    percent_below_optimal: float | None
    """The gap as a percentage of the reference. None if the reference is 0."""
    score: float | None
    """0 for mating on arrival and 1 at the reference, unclipped. None if those two are equal."""
    quick_reference: bool = False
    """Whether the reference is the quick bound, which may be looser than the usual one."""
    knows: str | None = None
    """The policy's track: ``nothing``, ``values`` or ``model``. None if it declares none."""
    problem: str | None = field(default=None, compare=False)
    """The name of the problem."""

    def __str__(self) -> str:
        gain = f"{self.gain:.4f}" + (f" ± {self.half_width:.4f}" if self.half_width else "")
        against = "quick upper bound" if self.quick_reference else KIND_TITLES[self.reference_kind]
        parts = [f"gain {gain} ({self.method})"]
        if self.percent_below_optimal is not None:
            parts.append(
                f"{self.percent_below_optimal:z.2f}% below the {against} {self.reference:.4f}"
            )
        if self.score is not None:
            parts.append(f"score {self.score:z.3f}")
        parts += [f"mean stock {self.mean_stock:.1f}", f"masked actions {self.masked_rate:.1%}"]
        if rate := getattr(self, "limit_rate", 0):
            parts.append(f"at the stock limit {share(rate)}")
        if self.knows:
            parts.append(f"knows {self.knows}")
        if self.problem:
            parts.append(f"on {printable(self.problem)}")
        return ", ".join(parts)
