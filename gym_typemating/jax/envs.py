"""The gymnax environments: one on a fixed problem, and one with a new problem in each episode."""

from functools import partial
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
from flax import struct
from gymnax.environments import environment, spaces

from gym_typemating.envs.suite_observations import COUNT_KEYS, VALUES_KEYS
from gym_typemating.jax import dynamics
from gym_typemating.jax.dynamics import JaxProblem, draw_type, one_hot, random_words

# A step's key gives one stream of random bits to its arrival, and one to the reset after it.
_ARRIVAL_STREAM, _PROBLEM_STREAM = 0, 1


@struct.dataclass
class State(environment.EnvState):
    """The episode's steps so far (``time``), and left minus right halves by type (``stock``)."""

    stock: jax.Array


@struct.dataclass
class SuiteState(State):
    """Also the episode's problem, its index, and the arrivals so far by side and type."""

    problem: JaxProblem
    problem_id: jax.Array
    counts: jax.Array


@struct.dataclass
class Params(environment.EnvParams):
    """The time limit (``max_steps_in_episode``) and the problem."""

    problem: JaxProblem = struct.field(kw_only=True)


@struct.dataclass
class SuiteParams(environment.EnvParams):
    """The time limit, the table of problems that episodes draw from, and its first row's index."""

    problems: JaxProblem = struct.field(kw_only=True)
    start: int = 0


class TypeMating(environment.Environment):
    """The paper's model on one problem, with gymnax's interface. :func:`make` builds it.

    Observations, actions and rewards are those of the Gymnasium environment with the same id.

    Args:
        original: That Gymnasium environment, unwrapped. It supplies the options and the spaces.
        params: The default parameters.
        reward: ``"profit"`` or ``"loss"``.
        flatten: Whether a ``Dict`` observation becomes one vector.
    """

    def __init__(self, original: Any, params: Any, reward: str, flatten: bool) -> None:
        self._name, self._space = original.spec.id, original.observation_space
        self._types, self._matings = original.problem.types, original.matings
        self._max_inventory, self._params = original.max_inventory, params
        self._reward, self._flatten = reward, flatten

    @property
    def name(self) -> str:
        """The id that the environment was made from."""
        return self._name

    @property
    def default_params(self) -> Any:
        """The parameters that :func:`make` returned."""
        return self._params

    @property
    def num_actions(self) -> int:
        """The number of actions: waiting, and a mating for each left and right type."""
        return 1 + self._types**2

    def action_mask(self, state: Any, params: Any = None) -> jax.Array:
        """Return which actions are legal in a state.

        Args:
            state: The state of one copy, which may be that of a gymnax wrapper around it.
                Use ``jax.vmap`` for a batch.
            params: Not used. It is accepted so that the call looks like gymnax's others.

        Returns:
            A boolean for each action. At least one is true.

        Raises:
            ValueError: If ``state`` is a batch.
        """
        while hasattr(state, "env_state"):
            state = state.env_state
        return dynamics.legal_actions(self._stock_of(state), self._max_inventory)

    @partial(jax.jit, static_argnames="self")
    def step(self, key: jax.Array, state: State, action: Any, params: Any = None) -> tuple:
        """Take one step, and start a new episode if it reached the time limit.

        Args:
            key: A new random key, which decides the arrival.
            state: The state of one copy.
            action: An integer. A masked action, or one outside the space, is treated as waiting
                or, where that is masked, as the most valuable mating.
            params: By default, those that :func:`make` returned.

        Returns:
            ``(observation, state, reward, terminated, truncated, info)``. ``terminated`` is always
            false. After a truncation the observation, the state and ``info["action_mask"]`` are
            the new episode's; ``info["final_observation"]`` and ``info["final_action_mask"]``
            are always those from before any reset.

        Raises:
            TypeError: If ``action`` is not an integer.
            ValueError: If an argument is a batch, or ``params`` is for another number of types.
        """
        # gymnax's own step does the same but splits the key, which costs as much as the dynamics.
        params = self.default_params if params is None else params
        observation, final, reward, terminated, info = self.step_env(key, state, action, params)
        truncated = self.is_truncated(final, params)

        def restart(pending: jax.Array) -> State:
            return self.reset_env(jnp.where(pending, key, jnp.zeros_like(key)), params)[1]

        state = dynamics.replace_if(truncated, restart, final)
        info |= {
            "action_mask": self.action_mask(state),
            "final_action_mask": self.action_mask(final),
            "final_observation": observation,
            "terminated": terminated,
            "truncated": truncated,
        }
        return self.get_obs(state), state, reward, terminated, truncated, info

    def step_env(self, key: jax.Array, state: Any, action: Any, params: Any) -> tuple:
        """Take one step with no time limit. Return what :meth:`step` does, but ``truncated``."""
        stock, action = self._stock_of(state), _check_action(action)
        problem = self._check_problem((state if hasattr(state, "problem") else params).problem)
        left_word, right_word = random_words(key, _ARRIVAL_STREAM)
        arrival = draw_type(left_word, problem.left), draw_type(right_word, problem.right)
        rules = self._matings, self._max_inventory
        stock, profit, info = dynamics.play(problem, stock, action, arrival, *rules)
        state = state.replace(time=state.time + 1, stock=stock)
        reward = -info["loss"] if self._reward == "loss" else profit
        return self.get_obs(state), state, reward, self.is_terminated(state, params), info

    def reset_env(self, key: jax.Array, params: Any) -> tuple[Any, State]:
        """Return the first observation and state of an episode, which starts with empty stock."""
        state = State(time=jnp.int32(0), stock=jnp.zeros(self._types, jnp.int32))
        return self.get_obs(state), state

    def get_obs(self, state: Any, params: Any = None, key: Any = None) -> Any:
        """Return the observation of a state."""
        return state.stock.astype(self._space.dtype)

    def is_terminated(self, state: State, params: Any) -> jax.Array:
        """Return false: the task has no end, and episodes are only truncated."""
        return jnp.array(False)

    def action_space(self, params: Any = None) -> spaces.Discrete:
        """Return the space of actions."""
        return spaces.Discrete(self.num_actions)

    def observation_space(self, params: Any = None) -> spaces.Space:
        """Return the space of observations."""
        space = gymnasium.spaces.flatten_space(self._space) if self._flatten else self._space
        return _gymnax_space(space)

    def state_space(self, params: Any) -> spaces.Dict:
        """Return the space of a state's ``stock`` and ``time``."""
        most = self._max_inventory + 1
        stock = spaces.Box(-most, most, (self._types,), jnp.int32)
        return spaces.Dict({"stock": stock, "time": spaces.Discrete(params.max_steps_in_episode)})

    def render(self, *arguments: Any, **keywords: Any) -> None:
        """Raise ``NotImplementedError``: only the Gymnasium environments render."""
        raise NotImplementedError("rendering is not covered in JAX; use gymnasium.make")

    def _check_problem(self, problem: JaxProblem) -> JaxProblem:
        """Refuse a problem of another size, which JAX would index without complaint."""
        types = self._types
        shapes = {"values": (types, types), "left": (types,), "right": (types,), "holding_cost": ()}
        for name, shape in shapes.items():
            if (found := jnp.shape(getattr(problem, name))) != shape:
                raise ValueError(
                    f"the problem's {name} has shape {found}, not {shape}; use the params made "
                    f"for this environment's {types} types, and jax.vmap for a batch of them"
                )
        return problem

    def _stock_of(self, state: State) -> jax.Array:
        if jnp.shape(state.stock) != (self._types,):
            raise ValueError(
                f"state.stock has shape {jnp.shape(state.stock)}, not ({self._types},); "
                "use jax.vmap for a batch of states"
            )
        return jnp.asarray(state.stock, jnp.int32)


class TypeMatingSuite(TypeMating):
    """``TypeMatingSuite-v1`` with gymnax's interface. :func:`make` builds it.

    Each reset copies a random row of ``params.problems`` into the state, so copies that share one
    ``params`` play different problems.
    """

    def step_env(self, key: jax.Array, state: Any, action: Any, params: Any) -> tuple:
        """Take one step with no time limit. Return what :meth:`step` does, but ``truncated``."""
        _, state, reward, terminated, info = super().step_env(key, state, action, params)
        state = state.replace(counts=state.counts + one_hot(info["arrival"], self._types))
        info["problem_id"] = state.problem_id
        if "holding_cost" not in self._space.spaces:
            # The loss would give away the values that the observation hides.
            del info["loss"]
        return self.get_obs(state), state, reward, terminated, info

    def reset_env(self, key: jax.Array, params: Any) -> tuple[Any, State]:
        """Draw a problem, and return the first observation and state of an episode on it."""
        word = random_words(key, _PROBLEM_STREAM)[0]
        row = (word % len(params.problems.holding_cost)).astype(jnp.int32)
        state = SuiteState(
            time=jnp.int32(0),
            stock=jnp.zeros(self._types, jnp.int32),
            problem=self._check_problem(jax.tree.map(lambda column: column[row], params.problems)),
            problem_id=params.start + row,
            counts=jnp.zeros((2, self._types), jnp.int32),
        )
        return self.get_obs(state), state

    def get_obs(self, state: Any, params: Any = None, key: Any = None) -> Any:
        """Return the observation of a state: the parts of it that ``knows`` allows."""
        counts = dict(zip(COUNT_KEYS, state.counts, strict=True))
        parts = vars(state.problem) | counts | {"stock": state.stock}
        parts |= dict.fromkeys(VALUES_KEYS, state.problem.values)
        shown = {name: parts[name].ravel().astype(jnp.float32) for name in self._space}
        return jnp.concatenate(list(shown.values())) if self._flatten else shown


def _check_action(action: Any) -> jax.Array:
    action = jnp.asarray(action)
    if not jnp.issubdtype(action.dtype, jnp.integer):
        raise TypeError(f"action must be an integer, not {action.dtype}")
    if action.shape:
        raise ValueError(f"action has shape {action.shape}, not (); use jax.vmap for a batch")
    return action.astype(jnp.int32)


def _gymnax_space(space: Any) -> spaces.Space:
    """Convert a Gymnasium ``Box``, or a ``Dict`` of them."""
    if isinstance(space, gymnasium.spaces.Dict):
        return spaces.Dict({name: _gymnax_space(part) for name, part in space.items()})
    return spaces.Box(jnp.asarray(space.low), jnp.asarray(space.high), space.shape, space.dtype)
