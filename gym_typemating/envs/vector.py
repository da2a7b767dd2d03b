"""Many type-mating environments, stepped by one compiled call."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import vector
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector.utils import batch_space, iterate

from gym_typemating.envs import rendering
from gym_typemating.envs.base import BaseEnv
from gym_typemating.envs.vector_step import ACTION, KEY, POSITION, Results, step_kernel
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrivals import draw_keys
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of, pairs_in
from gym_typemating.utils.errors import check_choice, whole_number
from gym_typemating.utils.memory import require_memory

MAX_ENVS = 10**7
_NEXT_STEP, _SAME_STEP, _DISABLED = _MODES = ("NextStep", "SameStep", "Disabled")


class TypeMatingVectorEnv(BaseEnv, vector.VectorEnv):
    """``num_envs`` copies of :class:`TypeMatingEnv`, with the same arguments and info keys.

    ``autoreset_mode`` is one of Gymnasium's three. By default, the step after a truncation resets:
    it ignores its action, pays nothing, reports the arrival -1, -1, and is no period.

    An integer seed gives every environment a stream of its own, shared with no other seed. A list
    of seeds gives each the arrivals of a single environment with that seed.
    """

    _reset_keys: tuple[str, ...] = ("stock", "arrivals", "reset_mask")
    _by_row: Any = None
    """Each environment's own rules, where their problems differ. See :mod:`.vector_step`."""
    _features: Any = None
    """What a suite environment shows of its problems."""
    metadata: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    if hasattr(vector, "AutoresetMode"):
        metadata["autoreset_mode"] = vector.AutoresetMode.NEXT_STEP

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike = "case11",
        holding_cost: float | None = None,
        matings: str | None = None,
        max_inventory: int = MAX_INVENTORY,
        on_masked: str = "replace",
        render_mode: str | None = None,
        max_episode_steps: int | None = 1000,
        autoreset_mode: Any = _NEXT_STEP,
        dtype: str = "int32",
        model: str | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self.num_envs = count = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        self.single_observation_space, self.single_action_space = self._configure(**arguments)
        types = self._problem.types
        job = f"num_envs={count:,} with {types} types"
        require_memory(count * self._bytes_each(types), job, "Use fewer environments.")
        self.max_episode_steps = None
        if max_episode_steps not in (None, -1):
            self.max_episode_steps = whole_number("max_episode_steps", max_episode_steps, 1)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self._mode = self.autoreset_mode = check_choice("autoreset_mode", mode, _MODES)
        if hasattr(vector, "AutoresetMode"):
            self.autoreset_mode = vector.AutoresetMode(mode)
            self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)
        self._all = np.ones(count, dtype=bool)
        self._stocks = np.zeros((count, types), dtype=np.int32)
        self._counters, self._steps = np.zeros((count, 4), np.int64), np.zeros(count, np.int64)
        self._arrivals = np.empty((count, 2), dtype=np.int32)
        self._generators: dict[int, np.random.Generator] = {}
        self._ended: np.ndarray | None = None
        self._attributes: dict[str, tuple[Any, ...]] = {}

    def _bytes_each(self, types: int) -> int:
        """Return about how much memory one of the environments takes."""
        return 2 * self._actions + 32 * types + 200

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes: in all environments, or in those of ``options["reset_mask"]``.

        ``options["stock"]`` is one stock, or one for each. All replay ``options["arrivals"]``.
        """
        stocks, recorded = self._read_reset_options(options, self.num_envs)
        chosen = np.array((options or {}).get("reset_mask", self._all))
        if chosen.shape != self._all.shape or chosen.dtype != bool or not chosen.any():
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, at least one true")
        if not chosen.all() and not self._ready:
            raise ResetNeeded("reset all the environments before some of them")
        if not chosen.all() and recorded is not None:
            raise ValueError("options['arrivals'] is for all the environments; drop reset_mask")
        self._seed(seed, chosen)
        results = self._new_results(np.zeros)
        self._start_episodes(chosen, stocks[chosen], options or {}, results)
        if chosen.all():
            self._rules = self._rules._replace(recorded=recorded)
        if recorded is not None:
            self._counters[:, [POSITION, KEY]] = 0
        self._ready = True
        return self.observations(), self._report(results, chosen)

    def _seed(self, seed: Any, chosen: np.ndarray) -> None:
        if seed is None:
            return
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(f"seed has {len(seed)} entries for {self.num_envs} environments")
            seeds = {i: whole_number("seed", s, 0) for i, s in enumerate(seed) if s is not None}
            self._generators |= {i: seeding.np_random(s)[0] for i, s in seeds.items() if chosen[i]}
        elif chosen.all():
            super().reset(seed=whole_number("seed", seed, 0))
            self._generators = {}
        else:
            entropy = whole_number("seed", seed, 0)
            for i in np.flatnonzero(chosen).tolist():
                sequence = np.random.SeedSequence(entropy, spawn_key=(0, i))
                self._generators[i] = np.random.default_rng(sequence)

    def _start_episodes(self, chosen: np.ndarray, start: Any, options: dict, out: Results) -> None:
        """Restart the chosen environments at the stocks ``start``, and show that in ``out``."""
        rows = np.flatnonzero(chosen)
        keys = draw_keys(self.np_random, len(rows))
        for place, row in enumerate(rows.tolist() if self._generators else []):
            if row in self._generators:
                keys[place] = draw_keys(self._generators[row], 1)[0]
        self._choose_problems(rows, keys, options)
        self._stocks[rows], self._steps[rows], self._arrivals[rows] = start, 0, -1
        stocks = self._stocks[rows]
        self._counters[rows] = np.column_stack([pairs_in(stocks), keys, keys, 0 * keys])
        out.stocks[rows] = observations_of(self._problem, stocks)
        out.masks[rows] = legal_actions(stocks, self.max_inventory, self._problem)
        out.losses[rows] = out.masked[rows] = out.elapsed[rows] = 0
        if self._ended is not None:
            self._ended = waiting if (waiting := self._ended & ~chosen).any() else None

    def _choose_problems(self, rows: np.ndarray, keys: np.ndarray, options: dict) -> None:
        """Called for episodes that start on these arrival streams. A suite draws problems here."""

    def _new_results(self, new: Any) -> Results:
        """Return arrays made by ``new``, which is ``np.empty`` or ``np.zeros``."""
        count = self.num_envs
        numbers = new(self._stocks.shape, self._dtype), new(count), new(count)
        flags = new(count, bool), new(count, bool), new(count, bool)
        return Results._make((*numbers, *flags, new((count, self._actions), np.int8)))

    def _check_actions(self, actions: Any) -> np.ndarray:
        given, count = np.asarray(actions), self.num_envs
        if given.shape != (count,) or given.dtype.kind not in "iu":
            raise ValueError(
                f"actions must be {count} integers, not {given.dtype} of shape {given.shape}"
            )
        chosen = np.ascontiguousarray(given, dtype=np.int64)
        if self._strict:
            inside = chosen % self._actions
            refused = ~self.action_masks()[np.arange(count), inside] & (inside == chosen)
            for i in np.flatnonzero(refused if self._ended is None else refused & ~self._ended):
                raise self._masked_error(int(chosen[i]), self._stocks[i])
        return chosen

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Take one action in each environment."""
        ended, never = self._ended, np.zeros(self.num_envs, dtype=bool)
        if not self._ready:
            raise ResetNeeded("call reset() before step()")
        if ended is not None and self._mode == _DISABLED:
            raise ResetNeeded("an episode has ended, and autoreset is disabled; call reset()")
        if ended is None:
            chosen = self._check_actions(actions)
        else:
            # Ended episodes take a step too, which the reset below undoes.
            chosen = np.where(ended, WAIT, WAIT if ended.all() else self._check_actions(actions))
        results, endings = self._advance(chosen)
        rewards, truncated, final = results.rewards, results.truncated, {}
        if ended is not None:
            rewards[ended], truncated[ended] = 0, False
            endings = truncated.sum()
        elif endings and self._mode == _SAME_STEP:
            ended, endings, final = truncated, 0, self._final(results)
        if ended is not None:
            self._start_episodes(ended, 0, {}, results)
        self._ended = truncated.copy() if endings else None
        info = self._report(results)
        info.update(final)
        return self._observation(results.stocks), rewards, never, truncated, info

    def _advance(self, actions: np.ndarray) -> tuple[Results, int]:
        """Run the compiled step. Return its results, and how many episodes it truncated."""
        if self._on_action is not None:
            self._on_action(actions)
        rules, results = self._rules, self._new_results(np.empty)
        step = step_kernel((*rules.values.shape, self._stocks.shape[1], self._actions))
        state = self._stocks, self._counters, self._steps, self._arrivals
        limit = self.max_episode_steps or -1
        endings = step(rules[:], self._by_row, state, limit, actions, results[:])
        if endings < 0:
            unknown = actions[actions % self._actions != actions][0]
            raise ValueError(f"actions must lie in {self.single_action_space}; found {unknown}")
        return results, endings

    def _final(self, results: Results) -> dict[str, Any]:
        """Return the final observations and infos of episodes that this step ends and resets."""
        ended, last = results.truncated, np.full(self.num_envs, None)
        observations = iterate(self.observation_space, self._observation(results.stocks.copy()))
        for row, observation in enumerate(observations):
            last[row] = observation if ended[row] else None
        info = self._report(Results(*(array.copy() for array in results)), ended)
        flags = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return {"final_obs": last, "final_info": info, **flags}

    def _report(self, results: Results, only: Any = None) -> dict[str, Any]:
        """Return the infos, in Gymnasium's form: of all the environments, or ``only`` of some."""
        present = (self._all if only is None else only).copy()
        info = self._info_arrays(results)
        for key in [*info]:
            info["_" + key] = present
            if only is not None:
                info[key][~only] = 0
        return info

    def _info_arrays(self, results: Results) -> dict[str, Any]:
        info = {
            "action_mask": results.masks,
            "arrival": self._arrivals.copy(),
            "masked_action": results.masked,
            "loss": results.losses,
        }
        if self._plant:
            info["elapsed"] = results.elapsed
        return info

    def observations(self) -> Any:
        """Return the current batch of observations."""
        return self._observe(self._stocks)

    def problem_of(self, row: int) -> Problem:
        """Return the problem that one of the environments is playing."""
        return self._problem

    def action_masks(self) -> np.ndarray:
        """Return the legal actions of each environment, as booleans."""
        self._before_masks()
        return legal_actions(self._stocks, self.max_inventory, self._problem).view(bool)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return each environment's attribute, or its result of ``action_masks`` or ``render``."""
        if name in self._attributes:
            return self._attributes[name]
        found = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        if name in ("action_masks", "render"):
            results = found(*args, **kwargs)
            return (None,) * self.num_envs if results is None else tuple(results)
        if callable(found):
            raise AttributeError(f"only action_masks and render can be called, not {name}")
        return (found,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return an attribute of each environment."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute to one value, or to a list's one for each. The options are fixed."""
        each = tuple(values) if isinstance(values, list | tuple) else (values,) * self.num_envs
        if len(each) != self.num_envs:
            raise ValueError(f"values has {len(each)} entries for {self.num_envs} environments")
        if not hasattr(self, name):
            self._attributes[name] = each
        elif any(value != each[0] for value in each) and name not in self._options:
            raise ValueError(f"these environments share {name}; give one value")
        else:
            setattr(self, name, each[0])

    def get_state(self) -> dict[str, Any]:
        """Return a copy of the environments' state, as arrays and as data that JSON can hold."""
        self._require_reset("get_state")
        own = [[row, rng.bit_generator.state] for row, rng in self._generators.items()]
        return {
            "stocks": self._stocks.copy(),
            "counters": self._counters.copy(),
            "episode_steps": self._steps.copy(),
            "ended": None if self._ended is None else self._ended.copy(),
            "recorded": self._rules.recorded,
            "env_rng": self.np_random.bit_generator.state,
            "own_rngs": own,
        }

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Continue from a state that :meth:`get_state` returned."""
        self._stocks[:], self._counters[:] = state["stocks"], state["counters"]
        self._steps[:], self._arrivals[:] = state["episode_steps"], -1
        self._ended, self._ready = state.get("ended"), True
        self._rules = self._rules._replace(recorded=state.get("recorded"))
        self.np_random.bit_generator.state = state["env_rng"]
        self._generators = {}
        for row, saved in state.get("own_rngs", []):
            self._generators.setdefault(row, np.random.default_rng()).bit_generator.state = saved

    def render(self) -> Any:
        """Return one frame for each environment."""
        if self.render_mode is None:
            return None
        self._require_reset("render")
        periods = self._counters[:, POSITION] - self._counters[:, KEY]
        problems, actions = map(self.problem_of, range(self.num_envs)), self._counters[:, ACTION]
        scenes = map(rendering.Scene, problems, self._stocks, actions, self._arrivals, periods)
        return tuple(map(rendering.DRAW[self.render_mode], scenes))
