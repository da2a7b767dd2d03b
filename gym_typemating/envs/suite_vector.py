"""Many suite environments, each on a problem of its own, stepped by one compiled call."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space

from gym_typemating.envs.problem_source import NO_ID, Problems, ProblemSource, SuiteOptions
from gym_typemating.envs.suite_observations import MAX_COUNT, problem_features
from gym_typemating.envs.vector import TypeMatingVectorEnv
from gym_typemating.envs.vector_step import Results
from gym_typemating.model.arrivals import alias_table
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.mixed_distribution import ProblemArrays
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem, quiet_problem
from gym_typemating.model.suites import stack_problems
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.jit import kernel


@kernel
def _count_arrivals(arrivals: np.ndarray, counts: np.ndarray) -> None:
    for row in range(len(arrivals)):
        for side in range(2):
            counts[side, row, max(arrivals[row, side], 0)] += arrivals[row, side] >= 0


class TypeMatingSuiteVectorEnv(SuiteOptions, TypeMatingVectorEnv):
    """``num_envs`` copies of :class:`TypeMatingSuiteEnv`, with the same arguments and info keys.

    Seeds and autoreset are as in :class:`TypeMatingVectorEnv`. ``options["problem"]`` is one index
    or problem for all, or a list with one for each environment, where None leaves it to be drawn.
    The counts' upper bound is the greater of ``max_count`` and ``max_episode_steps``.
    """

    _reset_keys = (*TypeMatingVectorEnv._reset_keys, "problem")
    hidden_losses: np.ndarray
    """The last step's losses under ``knows="nothing"``, for ``TypeMatingVecEnv``."""

    def __init__(
        self,
        num_envs: int = 1,
        problems: Problems = "mixed4-train",
        num_problems: int | None = None,
        start: int = 0,
        knows: str = "model",
        holding_cost: float | None = None,
        matings: str | None = None,
        max_inventory: int = MAX_INVENTORY,
        on_masked: str = "replace",
        render_mode: str | None = None,
        max_episode_steps: int | None = 1000,
        autoreset_mode: Any = "NextStep",
        max_count: int = MAX_COUNT,
        version: int = 0,
    ) -> None:
        source = ProblemSource(problems, num_problems, start, holding_cost)
        self._configure_suite(source, knows, version)
        options = matings, max_inventory, on_masked, render_mode, max_episode_steps, autoreset_mode
        super().__init__(num_envs, source.example, None, *options, dtype="float32")
        count, example, types = self.num_envs, self._problem, self._problem.types
        self._options["holding_cost"] = holding_cost
        most = max(whole_number("max_count", max_count, 1), self.max_episode_steps or np.inf)
        self.single_observation_space = self._dict_space(self.single_observation_space, most)
        self.observation_space = batch_space(self.single_observation_space, count)
        self._arrays = own = ProblemArrays(*(x.repeat(count, 0) for x in stack_problems([example])))
        # Tables of half the width keep more environments in the processor's cache. A threshold of
        # 2**32 wraps to 0, but it belongs to a cell whose two types are the same.
        alias = np.empty((count, 2, types, 3), dtype=np.uint32)
        self._rules = self._rules._replace(alias=alias[0])
        self._by_row = own.values, np.empty_like(own.values), alias, own.holding_cost
        self._ids = np.full(count, NO_ID, np.int64)
        self._counts = np.zeros((2, count, types), np.int64)
        self._use_problems(np.arange(count), self._ids, own)

    def _bytes_each(self, types: int) -> int:
        return 80 * types * (types + 4)

    @property
    def problem(self) -> Problem:  # type: ignore[override]
        """Raise ``AttributeError``: each environment has its own. See :meth:`problem_of`."""
        raise AttributeError("each of these environments has its own problem; use problem_of(row)")

    def problem_of(self, row: int) -> Problem:
        """Return the problem that one of the environments is playing."""
        problem = quiet_problem(*(array[row] for array in self._arrays))
        # The suite's member has a name and labels, but set_state may have brought another problem.
        with suppress(ValueError):
            if (member := self._source.asked_for(self._ids[row])[1]) == problem:
                return member
        return problem

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return each environment's attribute, or its result of ``action_masks`` or ``render``."""
        if name == "problem":
            return tuple(map(self.problem_of, range(self.num_envs)))
        if name == "holding_cost":
            return tuple(self._arrays.holding_cost.tolist())
        return super().call(name, *args, **kwargs)

    def _choose_problems(self, rows: np.ndarray, keys: np.ndarray, options: dict) -> None:
        ids, arrays = self._source.draw_arrays(keys)
        given = options.get("problem")
        each = given if isinstance(given, list | tuple | range | np.ndarray) else None
        if each is not None and len(each) != self.num_envs:
            raise ValueError(f"options['problem'] has {len(each)} entries, not {self.num_envs}")
        asked = [(slice(None), given)] if each is None else enumerate(each[row] for row in rows)
        for place, option in asked:
            if option is not None:
                ids[place], problem = self._source.asked_for(option)
                for array, numbers in zip(arrays, stack_problems([problem]), strict=True):
                    array[place] = numbers[0]
        self._use_problems(rows, ids, arrays)

    def _use_problems(self, rows: np.ndarray, ids: np.ndarray, arrays: ProblemArrays) -> None:
        """Give these environments new problems, with all that is derived from them."""
        for own, new in zip(self._arrays, arrays, strict=True):
            own[rows] = new
        _, losses, alias, _ = self._by_row
        losses[rows] = mating_losses(arrays.values)
        alias[rows] = alias_table(arrays.left, arrays.right)
        self._ids[rows], self._counts[:, rows] = ids, 0
        self._features = problem_features(self._arrays, self._knows, self._version, self._ids.shape)

    def _advance(self, actions: np.ndarray) -> tuple[Results, int]:
        results, endings = super()._advance(actions)
        if self._knows != "model":
            _count_arrivals(self._arrivals, self._counts)
            self.hidden_losses = results.losses.copy()
        return results, endings

    def _info_arrays(self, results: Results) -> dict[str, Any]:
        info = super()._info_arrays(results)
        info["problem_id"] = self._ids.copy()
        if self._knows == "nothing":
            del info["loss"]
        return info

    def get_state(self) -> dict[str, Any]:
        """Return a copy of the environments' state, with their problems and counts of arrivals."""
        numbers = {f"problem_{key}": array.copy() for key, array in self._arrays._asdict().items()}
        own = {"problem_ids": self._ids.copy(), "counts": self._counts.copy()}
        return super().get_state() | numbers | own

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Continue from a state that :meth:`get_state` returned."""
        arrays = ProblemArrays(*(state[f"problem_{key}"] for key in ProblemArrays._fields))
        self._use_problems(np.arange(self.num_envs), state["problem_ids"], arrays)
        self._counts[:] = state["counts"]
        super().set_state(state)
