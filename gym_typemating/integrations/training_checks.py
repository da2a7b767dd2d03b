"""Checking that a policy is scored through the wrappers that it was trained in."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.integrations.libraries import is_a
from gym_typemating.integrations.nested_arrays import flatten, shapes
from gym_typemating.integrations.wrapper_checks import WrapperBehaviour
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.problem import Problem
from gym_typemating.wrappers import MASK_KEYS

PASS_ENV = "Pass the environment that it was trained in, wrappers and all: evaluate(model, env)"
_LOAD_STATISTICS = (
    'Save them with env.save("stats.pkl") after training, and score with '
    'evaluate(model, VecNormalize.load("stats.pkl", venv))'
)

_TRANSFORMED = f"the model was trained on transformed observations. {PASS_ENV}, or give observe="


def warn(message: str) -> None:
    """Warn of a doubt about a policy or its wrappers."""
    warnings.warn(message, stacklevel=3)


def has_key(space: Any, key: str) -> bool:
    """Return whether this is a ``Dict`` space with that key."""
    return isinstance(space, spaces.Dict) and key in space.spaces


def without_mask(space: Any) -> Any:
    """Return the space inside that of ``MaskInObservation``, and any other space as it is."""
    keys = [key for key, _ in MASK_KEYS.values() if has_key(space, key)]
    return space[keys[0]] if keys else space


def _stored_stock(model: Any, name: str) -> Any:
    """Return an observation that an SB3 model stores, or of a suite's only the stock."""
    stored = getattr(model, name, None)
    return stored.get("stock", stored) if isinstance(stored, Mapping) else stored


def _bounds(space: Any) -> np.ndarray:
    # The other bounds of TypeMatingSuite-v1 follow its problems, and are no sign of a wrapper.
    if has_key(space, "stock") and not has_key(space, "values"):
        return _bounds(space["stock"])
    if isinstance(space, spaces.Dict):
        return flatten({key: _bounds(part) for key, part in space.items()})
    return flatten((space.low, space.high) if isinstance(space, spaces.Box) else ())


def _all_integers(value: Any) -> bool:
    return np.array_equal(flatten(value), flatten(value).round())


def check_spaces(
    model: Any, stack: WrapperStack, behaviour: WrapperBehaviour, problem: Problem
) -> None:
    """Raise ValueError if an SB3 model's observations or actions have other shapes."""
    actions, observed = stack.action_space, shapes(behaviour.first_observation)
    if shapes(model.observation_space) != observed or model.action_space != actions:
        raise ValueError(
            f"the model has observations of shape {shapes(model.observation_space)} and actions "
            f"{model.action_space}, but here {problem.name!r} has {problem.types} types, with "
            f"observations of shape {observed} and actions {actions}. {PASS_ENV}"
        )


def check_last_observation(
    model: Any, stack: WrapperStack, behaviour: WrapperBehaviour, has_observe: bool
) -> None:
    """Look for signs of missing wrappers in the last observation that an SB3 model stores.

    Under ``VecNormalize`` it stores the raw observation as well as the normalised one.
    """
    last, raw = _stored_stock(model, "_last_obs"), _stored_stock(model, "_last_original_obs")
    normalisers = [each for each in stack.wrappers if is_a(each, "stable_baselines3.VecNormalize")]
    if is_a(model, "stable_baselines3.OnPolicyAlgorithm") and not has_observe:
        unchanged = last is not None and _all_integers(last) and shapes(last) == shapes(raw)
        if raw is not None and not normalisers and not unchanged:
            raise ValueError(
                "the model was trained under VecNormalize, whose statistics it lacks. "
                + _LOAD_STATISTICS
            )
        if raw is None and model.num_timesteps and any(each.norm_obs for each in normalisers):
            warn(f"the model was not trained under VecNormalize, but is scored so. {PASS_ENV}")
    shown_integers = stack.bare or (_all_integers(behaviour.trace) and behaviour.trace.any())
    if last is not None and not _all_integers(last) and shown_integers:
        needed = f"If that had VecNormalize, its statistics are needed. {_LOAD_STATISTICS}"
        raise ValueError(f"{_TRANSFORMED}. {needed}")


def lost_last_observation(model: Any) -> bool:
    """Return whether this off-policy model was loaded into an environment after its training.

    That discards its last observation, the only sign of ``VecNormalize`` that its file holds.
    """
    external = not trains_on_stock_only(model)
    off_policy = is_a(model, "stable_baselines3.OffPolicyAlgorithm")
    return external and off_policy and model.num_timesteps > 0 and model._last_obs is None


def trains_on_stock_only(model: Any) -> bool:
    """Return whether this is one of our algorithms that refuse any observation but the stock."""
    return is_a(model, "gym_typemating.MaskedDQN", "gym_typemating.AfterstatePPO")


def observation_bounds_doubt(
    model: Any, stack: WrapperStack, unwrapped: bool, problem: Problem
) -> str | None:
    """Compare the bounds of observations, for an SB3 model that holds no environment.

    ``unwrapped`` says that the user gave no wrappers. Return a sentence if the bounds differ, and
    raise ValueError if they prove that wrappers are missing.
    """
    trained, accepted = model.observation_space, [stack.observation_space]
    if unwrapped:
        trained = without_mask(trained)
        accepted = [stack.core.observation_space, TypeMatingEnv(problem).observation_space]
    bounds, last = _bounds(trained), getattr(model, "_last_obs", None)
    if any(np.array_equal(bounds, _bounds(space)) for space in accepted):
        return None
    if unwrapped and not _all_integers(bounds):
        raise ValueError(_TRANSFORMED)
    # An unbounded space says nothing, but the last observation has been seen to be a stock.
    if unwrapped and np.isinf(bounds).all() and last is not None and flatten(last).any():
        return None
    return (
        f"the model observes {trained}, but here observations lie in {accepted[0]}. Unless only "
        "max_inventory differs, this gain is not the model's"
    )


def warn_of_unknown_wrappers(model: Any, doubt: str | None) -> None:
    """Warn that an SB3 model without an environment is scored without wrappers."""
    holder = "a saved model" if is_a(model, "stable_baselines3.BaseAlgorithm") else "an SB3 policy"
    also = f" Also, {doubt}." if doubt else ""
    warn(
        f"{holder} does not know the wrappers that it was trained in, so it is assumed to have "
        f"had none, and gets the environment's own observations and masks.{also} {PASS_ENV}. On "
        "the command line, give a module:object that is the model loaded with that environment"
    )


def warn_of_overrides(overrides: Sequence[str], problem: Problem) -> None:
    """Warn that replaced methods of the environment may make it another problem."""
    if overrides:
        warn(
            f"the environment overrides {', '.join(dict.fromkeys(overrides))}, which can change "
            f"rewards or dynamics. The gain and the reference belong to problem {problem.name!r}, "
            "with its own rewards and dynamics; to score a changed one, describe it as a Problem"
        )


def check_statistics(model: Any, stack: WrapperStack) -> None:
    """Refuse, or warn of, a normalising wrapper that has seen no observations yet, or NaN.

    ``model`` is the SB3 model, or None for another kind of policy.
    """
    for wrapper in stack.wrappers:
        found = vars(wrapper).get("obs_rms") if vars(wrapper).get("norm_obs", True) else None
        parts = found.values() if isinstance(found, Mapping) else [found]
        if any(np.isnan(flatten(getattr(part, "mean", 0.0))).any() for part in parts):
            raise ValueError(f"the statistics of this {type(wrapper).__name__} are NaN")
        batch = 1 if isinstance(wrapper, gymnasium.Env) else wrapper.num_envs
        if any(getattr(part, "count", np.inf) < batch + 1 for part in parts):
            message = f"this {type(wrapper).__name__} is new, and lacks the statistics of training"
            if getattr(model, "num_timesteps", 0):
                from_sb3 = is_a(wrapper, "stable_baselines3.VecNormalize")
                raise ValueError(f"{message}. {_LOAD_STATISTICS if from_sb3 else PASS_ENV}")
            if not hasattr(model, "num_timesteps"):
                warn(f"{message}. {PASS_ENV}")
