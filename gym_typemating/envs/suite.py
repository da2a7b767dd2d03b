"""The environment that plays a new problem in each episode."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_typemating.envs.problem_source import NO_ID, Problems, ProblemSource, SuiteOptions
from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.envs.suite_observations import MAX_COUNT, problem_features
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.arrivals import draw_keys
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.utils.errors import whole_number


class TypeMatingSuiteEnv(SuiteOptions, TypeMatingEnv):
    """``TypeMatingSuite-v1``: each episode is played on a problem drawn from the seed.

    Actions, masks, rewards and episodes are those of :class:`TypeMatingEnv`. The attribute
    ``problem`` is the current episode's. ``reset(options={"problem": p})`` plays the problem with
    index ``p``, or the problem ``p`` itself, for one episode.

    The observation is a ``Dict`` of float32 arrays: ``stock``; ``value_matrix``, by rows, and
    ``holding_cost``, unless ``knows="nothing"``; and the arrival probabilities ``left`` and
    ``right`` or, unless ``knows="model"``, the episode's ``left_counts`` and ``right_counts``.

    Each entry's bounds are the least and the greatest that it can be: in the listed problems, or in
    the whole distribution of a mixed suite. An entry that never varies gets the range from 0 to
    it. A function's values and holding costs are unbounded. A problem that is given to ``reset``
    is shown as it is, even outside these bounds.

    ``TypeMatingSuite-v0`` plays the same episodes. It calls the value matrix ``values``, and bounds
    that, the holding cost and the counts only by the range of float32.

    ``info["problem_id"]`` is the problem's index, or -1 if it has none. ``info["loss"]`` would give
    the values away, so it is left out under ``knows="nothing"``.

    Args:
        problems: A suite or its name, a sequence of problems with as many types, or a function
            from a NumPy generator to a problem. Plants are refused. A name may end in a slice, and
            ``"module:name"`` stands for a function.
        num_problems: Use only this many problems.
        start: The index of the first problem to use.
        knows: ``"model"``, ``"values"`` or ``"nothing"``.
        holding_cost: Replaces that of every problem.
        matings: ``"one"`` or ``"any"``.
        max_inventory: The most pairs that may be carried over.
        on_masked: ``"replace"`` or ``"raise"``.
        render_mode: ``"ansi"``, ``"rgb_array"`` or ``"human"``.
        max_count: The counts' upper bound in the observation space. Raise it for episodes of more
            periods, since counting goes on past it.
        version: Set by the id.

    Raises:
        ValueError: If there are no problems, they differ in shape, or an index is out of range.
    """

    _reset_keys = (*TypeMatingEnv._reset_keys, "problem")
    hidden_loss = 0.0
    """The last step's loss under ``knows="nothing"``, for ``LossReward``."""

    def __init__(
        self,
        problems: Problems = "mixed4-train",
        num_problems: int | None = None,
        start: int = 0,
        knows: str = "model",
        holding_cost: float | None = None,
        matings: str | None = None,
        max_inventory: int = MAX_INVENTORY,
        on_masked: str = "replace",
        render_mode: str | None = None,
        max_count: int = MAX_COUNT,
        version: int = 0,
    ) -> None:
        source = ProblemSource(problems, num_problems, start, holding_cost)
        self._configure_suite(source, knows, version)
        options = matings, max_inventory, on_masked, render_mode
        super().__init__(source.example, None, *options, dtype="float32")
        max_count = whole_number("max_count", max_count, 1)
        self.observation_space = self._dict_space(self.observation_space, max_count)

    def _configure(self, problem: ProblemLike, **given: Any) -> Any:
        spaces = super()._configure(problem, **given)
        self._features = problem_features(self.problem, self._knows, self._version)
        self._problem_id, self._counts = NO_ID, np.zeros((2, self.problem.types), dtype=np.int64)
        return spaces

    def _start_episode(self, state: dict[str, Any], options: Mapping[str, Any]) -> None:
        if "problem" in options:
            problem_id, problem = self._source.asked_for(options["problem"])
        else:
            # Recorded arrivals have no random key.
            key = state["key"] if state["recorded"] is None else draw_keys(self.np_random, 1)[0]
            problem_id, problem = self._source.draw(int(key))
        counts = np.zeros_like(self._counts)
        self.set_state(state | {"problem": problem, "problem_id": problem_id, "counts": counts})

    def get_state(self) -> dict[str, Any]:
        """Return a copy of the episode's state, with its problem and its counts of arrivals."""
        own = {"problem": self.problem, "problem_id": self._problem_id}
        return super().get_state() | own | {"counts": self._counts.copy()}

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Continue from a state that :meth:`get_state` returned."""
        if "problem" in state:
            new: dict[str, Any] = {"problem": state["problem"], "holding_cost": None, "model": None}
            self._configure(**self._options | new, render_mode=self.render_mode)
            self._problem_id, self._counts = state["problem_id"], np.array(state["counts"])
        super().set_state(state)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Wait or mate, as in :meth:`TypeMatingEnv.step`."""
        stock, reward, terminated, truncated, info = super().step(action)
        left, right = self._arrival.tolist()
        if left >= 0:
            self._counts[0, left] += 1
            self._counts[1, right] += 1
        return self._observation(stock), reward, terminated, truncated, info

    def _report(self, masked: bool, loss: float, elapsed: bool) -> dict[str, Any]:
        info = super()._report(masked, loss, elapsed)
        info["problem_id"] = np.int64(self._problem_id)
        if self._knows == "nothing":
            self.hidden_loss = info.pop("loss")
        return info
