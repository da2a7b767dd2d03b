"""Build a JAX environment from the id and keywords of a Gymnasium one.

The Gymnasium environment is made first. It checks the keywords and supplies the problems and the
observation space, so that the two forms accept the same input and mean the same by it.
"""

from typing import Any

import gymnasium
import jax.numpy as jnp
import numpy as np

from gym_typemating.envs.problem_source import ProblemSource
from gym_typemating.envs.suite_observations import MAX_COUNT
from gym_typemating.jax.dynamics import JaxProblem
from gym_typemating.jax.envs import Params, SuiteParams, TypeMating, TypeMatingSuite
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.mixed_distribution import ProblemArrays
from gym_typemating.model.suites import stack_problems
from gym_typemating.utils.errors import TooLargeError, check_choice, suggestion, whole_number

TABLE_PROBLEMS = 2**16
"""How many problems of an unlimited suite are used, unless ``num_problems`` is given."""
MAX_TABLE_VALUES = 2**24
"""The most entries that a table's value matrices may have in all."""
_INT32_MAX = 2**31 - 1
_IDS = [f"TypeMating{kind}-v{version}" for version in (1, 0) for kind in ("", "4", "16", "Suite")]
_SHARED_KEYWORDS = ["holding_cost", "matings", "max_inventory", "max_episode_steps"]
_SHARED_KEYWORDS += ["on_masked", "render_mode"]
_SUITE_KEYWORDS = ["problems", "num_problems", "start", "knows"]


def make(
    id: str, *, reward: str = "profit", flatten: bool = False, **keywords: Any
) -> tuple[TypeMating, Any]:
    """Make an environment that runs under ``jax.jit``, ``jax.vmap`` and ``jax.lax.scan``.

    Args:
        id: ``TypeMating-v1``, ``TypeMating4-v1``, ``TypeMating16-v1``,
            ``TypeMatingSuite-v1``, or their ``-v0`` forms.
        reward: ``"profit"`` is the environment's own. ``"loss"`` is minus ``info["loss"]``, which
            ranks policies in the same way with far less noise.
        flatten: Whether the suite's ``Dict`` observation becomes one vector, as it does under
            ``gymnasium.wrappers.FlattenObservation``.
        **keywords: As for ``gymnasium.make``: ``holding_cost``, ``matings``, ``max_inventory``
            and ``max_episode_steps``; on one problem, ``problem``; on a suite,
            ``problems``, ``num_problems``, ``start`` and ``knows``. Of an unlimited suite, the
            first 65,536 problems from ``start`` are used unless ``num_problems`` is given.

    Returns:
        The environment and its parameters, as ``gymnax.make`` returns them.

    Raises:
        ValueError: If the id or a value is invalid, or is not covered in JAX: plants, rendering,
            ``on_masked="raise"``, a function as ``problems``, or numbers that float32 distorts.
        TypeError: If a keyword is unknown.
        TooLargeError: If the table of problems would be too large.
    """
    name = str(id).removeprefix("gym_typemating:")
    _check_request(name, keywords)
    check_choice("reward", reward, ["profit", "loss"])
    check_choice("flatten", flatten, [False, True])
    if (steps := keywords.pop("max_episode_steps", None)) is None:
        steps = gymnasium.spec(name).max_episode_steps
    steps = _INT32_MAX if steps == -1 else whole_number("max_episode_steps", steps, 1, _INT32_MAX)

    if "Suite" in name:
        keywords["max_count"] = max(steps, MAX_COUNT)
    original: Any = gymnasium.make(name, **keywords).unwrapped
    if original.problem.is_plant:
        raise _not_covered(f"a plant, such as {original.problem.name!r},")
    if "Suite" in name:
        table, start = _table(original._source), original._source.start
        suite_params = SuiteParams(max_steps_in_episode=steps, problems=table, start=start)
        return TypeMatingSuite(original, suite_params, reward, flatten), suite_params
    problem = _to_device(ProblemArrays(*(part[0] for part in stack_problems([original.problem]))))
    params = Params(max_steps_in_episode=steps, problem=problem)
    return TypeMating(original, params, reward, flatten), params


def _not_covered(what: str) -> ValueError:
    return ValueError(f"{what} is not covered in JAX; use gymnasium.make or gymnasium.make_vec")


def _check_request(name: str, keywords: dict[str, Any]) -> None:
    """Refuse an unknown id or keyword, and the options that only the Gymnasium form has."""
    if name == "TypeMatingPlant-v0" or keywords.get("model") == "plant":
        raise _not_covered("a plant")
    check_choice("id", name, _IDS)
    known = _SHARED_KEYWORDS + (_SUITE_KEYWORDS if "Suite" in name else ["problem"])
    for keyword in keywords:
        if keyword not in known:
            hint = suggestion(keyword, [*known, "reward", "flatten"])
            raise TypeError(f"{name} takes no keyword {keyword!r} in JAX{hint}")
    if keywords.get("on_masked") == "raise":
        raise _not_covered('on_masked="raise"')
    if keywords.get("render_mode") is not None:
        raise _not_covered("rendering (render_mode)")


def _table(source: ProblemSource) -> JaxProblem:
    """Return the problems that episodes draw from, with a row for each."""
    if (problems := source.suite) is None:
        raise _not_covered("a Python function as problems")
    count = TABLE_PROBLEMS if problems.unlimited else len(problems)
    most = MAX_TABLE_VALUES // problems[0].values.size
    if count > most:
        raise TooLargeError(
            f"JAX holds the problems in a table, and {count:,} are too many: "
            f"num_problems can be at most {most:,} on {problems[0].types} types"
        )
    whole_number("start", source.start, 0, _INT32_MAX - count)
    return _to_device(source.arrays(np.arange(count)))


def _to_device(arrays: ProblemArrays) -> JaxProblem:
    """Convert to JAX's default floats, and refuse numbers that this would change noticeably."""
    with np.errstate(all="ignore"):
        rounded = ProblemArrays(*(part.astype(jnp.result_type(float)) for part in arrays))
        losses, cost = mating_losses(arrays.values), arrays.holding_cost
        # A policy weighs a mating's loss against the holding cost, so those are what must survive.
        tolerance = 0.01 * (np.abs(losses) + cost[..., None, None])
        losses_kept = np.all(np.abs(mating_losses(rounded.values) - losses) <= tolerance)
    if not (losses_kept and np.allclose(rounded.holding_cost, cost, rtol=0.01, atol=0)):
        raise ValueError(
            "float32 cannot hold the differences between these values, or the holding cost, to "
            'within 1%; call jax.config.update("jax_enable_x64", True) first'
        )
    return JaxProblem(*map(jnp.asarray, rounded))
