"""A type-mating problem, checked and immutable."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from gym_typemating.model import fields
from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.parameters import Parameters
from gym_typemating.model.zero_holding_cost import explain_zero_holding_cost
from gym_typemating.utils.errors import ProblemWarning, check_choice

_USE_PLANT = 'For the model that matches nothing at once, give the problem model = "plant".'
_DEFAULT_BUFFERS = (20, 20)
MODELS = ("paper", "plant")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem(Parameters):
    """A value matrix, arrival probabilities and a holding cost, for either model.

    A problem is immutable. Problems are equal when their numbers are, whatever their names.

    Args:
        values: ``values[t][u]`` is earned by mating a left half of type t with a right of type u.
        left: The probability of each type among left halves. Zeros are valid.
        right: The same for right halves.
        holding_cost: The cost of holding one half for one period; above 0.
        name: Shown in tables and plots.
        labels: A name for each type; by default its number.
        model: ``"paper"``, where like halves are matched at once, or ``"plant"``, where nothing is.
            A matrix that is not square implies a plant, as do costs or labels by side, ``rates``
            and ``buffers``.
        left_holding_cost: With ``right_holding_cost``, in place of ``holding_cost``: a number, or
            one for each type. The attribute ``holding_cost`` is then their mean over arrivals.
        right_holding_cost: The same for right halves.
        rates: The chance that each running machine yields a half in a period.
        buffers: The halves that each side can hold, where a rate is below 1.
        left_labels: With ``right_labels``, in place of ``labels``: the left types' names.
        right_labels: The right types' names.
        edges: Where types are ranges of a measurement: the increasing boundaries between them, one
            fewer than the types. They let a log of measurements be replayed, and imply no plant.

    Raises:
        ValueError: If an argument is malformed. The message names it.
        TooLargeError: If a side has more than 1,024 types.

    Warns:
        ProblemWarning: If the paper's model is asked for and ``values`` breaks its inequalities.
    """

    def __init__(
        self,
        values: ArrayLike,
        left: ArrayLike,
        right: ArrayLike,
        holding_cost: float | None = None,
        name: str = "custom",
        labels: Sequence[str] | None = None,
        *,
        model: str | None = None,
        left_holding_cost: ArrayLike | None = None,
        right_holding_cost: ArrayLike | None = None,
        rates: ArrayLike | None = None,
        buffers: ArrayLike | None = None,
        left_labels: Sequence[str] | None = None,
        right_labels: Sequence[str] | None = None,
        edges: ArrayLike | None = None,
    ) -> None:
        matrix = fields.finite_array("values", values, 2)
        rows, columns = matrix.shape
        if not isinstance(name, str):
            raise ValueError(f"name must be a string, not {name!r:.60}")
        left = fields.check_probabilities("left", left, rows)
        right = fields.check_probabilities("right", right, columns)
        self.__dict__.update(values=matrix, left=left, right=right, name=name)
        if edges is not None:
            self.__dict__["edges"] = fields.check_edges(edges, rows, columns)
        costs = {"left_holding_cost": left_holding_cost, "right_holding_cost": right_holding_cost}
        names = {"left_labels": left_labels, "right_labels": right_labels}
        extras = costs | names | {"rates": rates, "buffers": buffers}
        reasons = [key for key, value in extras.items() if value is not None]
        if rows != columns:
            reasons.append("values that are not a square matrix")
        if model is not None and check_choice("model", model, MODELS) == "paper" and reasons:
            raise ValueError(f'model "paper" takes no {reasons[0]}; a plant does')
        if reasons or model == "plant":
            self._set_machines(rates, buffers)
            self._set_costs(holding_cost, costs)
            self._set_labels(labels, names)
            return
        self.__dict__["labels"] = fields.check_labels("labels", labels, rows)
        self._set_cost(holding_cost)
        for number, effect in broken_inequalities(matrix).items():
            message = f"values breaks the paper's inequality {number}: {effect} {_USE_PLANT}"
            warnings.warn(message, ProblemWarning, stacklevel=2)

    def _set_machines(self, rates: Any, buffers: Any) -> None:
        rates = fields.check_rates((1, 1) if rates is None else rates)
        self.__dict__.update(model="plant", rates=rates)
        if self.timed:
            sizes = _DEFAULT_BUFFERS if buffers is None else buffers
            self.__dict__["buffers"] = fields.check_buffers(sizes)
        elif buffers is not None:
            raise ValueError(
                "buffers need a rate below 1; otherwise max_inventory limits the stock"
            )

    def _set_costs(self, shared: Any, own: dict[str, Any]) -> None:
        given = [key for key, value in own.items() if value is not None]
        if len(given) == 1 or (given and shared is not None):
            raise ValueError(
                "give either holding_cost, or both left_holding_cost and right_holding_cost"
            )
        if given:
            if all(map(fields.is_zero, own.values())):
                self._set_cost(0)
            left, right = map(fields.check_costs, own, own.values(), self.values.shape)
            shared = left[0]
            if len({*left, *right}) > 1:
                shared = float(self.left @ left + self.right @ right) / 2
                self.__dict__["_costs"] = (*left, *right)
        self._set_cost(shared)

    def _set_cost(self, cost: Any) -> None:
        if fields.is_zero(cost):
            raise ValueError(explain_zero_holding_cost(self))
        self.__dict__["holding_cost"] = fields.check_cost("holding_cost", cost)

    def _set_labels(self, shared: Any, own: dict[str, Any]) -> None:
        if shared is not None and any(value is not None for value in own.values()):
            raise ValueError("give either labels, or left_labels and right_labels")
        given = own.items() if shared is None else [("labels", shared)] * 2
        sides = zip(given, self.values.shape, strict=True)
        left, right = (fields.check_labels(*field, size) for field, size in sides)
        self.__dict__["labels"] = left + right

    def with_holding_cost(self, holding_cost: float) -> "Problem":
        """Return a copy of the problem with another holding cost.

        Args:
            holding_cost: The cost of holding any one half for one period.

        Raises:
            ValueError: If the cost is not a finite number above 0.
        """
        changed = copy.copy(self)
        changed._set_cost(holding_cost)
        changed.__dict__.pop("_costs", None)
        return changed

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments that make this problem, as built-in lists, numbers and strings."""
        arguments: dict[str, Any] = {"name": self.name}
        if self.is_plant:
            arguments["model"] = "plant"
            arguments |= {"left_labels": [*self.left_labels], "right_labels": [*self.right_labels]}
        else:
            arguments["labels"] = list(self.labels)
        if self._costs:
            arguments["left_holding_cost"] = list(self._costs[: self.offset])
            arguments["right_holding_cost"] = list(self._costs[self.offset :])
        else:
            arguments["holding_cost"] = self.holding_cost
        if self.edges is not None:
            arguments["edges"] = list(self.edges)
        if self.buffers:
            arguments |= {"rates": list(self.rates), "buffers": list(self.buffers)}
        return arguments | {key: getattr(self, key).tolist() for key in ("left", "right", "values")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for array in (self.values, self.left, self.right):
            array.setflags(write=False)

    def __repr__(self) -> str:
        size = f"types={self.types}"
        if self.is_plant:
            size = f"model='plant', types={len(self.left)}x{len(self.right)}"
        machines = f", rates={self.rates}, buffers={self.buffers}" if self.timed else ""
        return f"Problem({self.name!r}, {size}, holding_cost={self.holding_cost:g}{machines})"


def quiet_problem(*arguments: Any) -> Problem:
    """Return ``Problem(*arguments)`` with no warning, for numbers that no user wrote."""
    with warnings.catch_warnings(action="ignore", category=ProblemWarning):
        return Problem(*arguments)
