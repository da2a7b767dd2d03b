"""Choosing the wrappers through which a policy plays, and checking them against its training."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.integrations.cloning import is_a
from gym_typemating.integrations.nested_arrays import numbers, shapes
from gym_typemating.integrations.policy_calls import sb3_model
from gym_typemating.integrations.wrapped_rollout import Template
from gym_typemating.integrations.wrapper_checks import Probe, probe
from gym_typemating.integrations.wrapper_stack import WrapperStack, wrapper_stack_of
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy
from gym_typemating.wrappers import MASK_KEYS, MaskInObservation

_PASS_IT = "Pass the environment that it was trained in, wrappers and all: evaluate(model, env)"
_LOAD_IT = (
    'Save them with env.save("stats.pkl") after training, and score with '
    'evaluate(model, VecNormalize.load("stats.pkl", venv))'
)


class _Observed(gymnasium.ObservationWrapper):
    def __init__(self, env: gymnasium.Env, observe: Callable[[np.ndarray], Any]) -> None:
        super().__init__(env)
        self._function = observe

    def observation(self, observation: np.ndarray) -> Any:
        try:
            return self._function(observation)
        except IndexError:
            # Written for batches, which is how version 0.1 called it for SB3's models.
            return self._function(observation[None])[0]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)


def own_setup(source: Any, problem: Problem | None = None) -> WrapperStack | None:
    """The environment that a Stable-Baselines3 model still holds."""
    return wrapper_stack_of(getattr(sb3_model(source), "env", None), problem)


def _observed(setup: WrapperStack, observe: Any) -> WrapperStack:
    if not callable(observe):
        raise TypeError(f"observe must be a function of the stock, not {observe!r:.60}")
    if not setup.bare:
        raise ValueError("the environment's wrappers make the observation, so leave out observe")
    # One wrapper's method would miss the wrappers inside it.
    if inspect.ismethod(observe) and isinstance(observe.__self__, gymnasium.Wrapper):
        wrapper = observe.__self__
        if observe.__name__ == "observation" and isinstance(wrapper.unwrapped, TypeMatingEnv):
            return WrapperStack(wrapper)
    return WrapperStack(_Observed(setup.core, observe))


def _bounds(space: Any) -> np.ndarray:
    if isinstance(space, spaces.Dict):
        return numbers({key: _bounds(part) for key, part in space.items()})
    return numbers((space.low, space.high) if isinstance(space, spaces.Box) else ())


def _whole(value: Any) -> bool:
    flat = numbers(value)
    return bool((flat == flat.round()).all())


def _check_spaces(model: Any, setup: WrapperStack, seen: Probe, problem: Problem) -> None:
    actions = setup.space("action")
    if shapes(model.observation_space) != shapes(seen.first) or model.action_space != actions:
        raise ValueError(
            f"the model has observations of shape {shapes(model.observation_space)} and actions "
            f"{model.action_space}, but here {problem.name!r} has {problem.types} types, with "
            f"observations of shape {shapes(seen.first)} and actions {actions}. {_PASS_IT}"
        )


def _check_last_observation(model: Any, setup: WrapperStack, seen: Probe, observed: bool) -> None:
    """A saved model holds its last observation, and from VecNormalize a raw one as well."""
    last, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    normalisers = [part for part in setup.layers if is_a(part, "stable_baselines3.VecNormalize")]
    if is_a(model, "stable_baselines3.OnPolicyAlgorithm") and not observed:
        unchanged = last is not None and _whole(last) and shapes(last) == shapes(raw)
        if raw is not None and not normalisers and not unchanged:
            raise ValueError(
                f"the model was trained under VecNormalize, whose statistics it lacks. {_LOAD_IT}"
            )
        if raw is None and model.num_timesteps and any(part.norm_obs for part in normalisers):
            _warn(f"the model was not trained under VecNormalize, but is scored so. {_PASS_IT}")
    if last is not None and not _whole(last) and _whole(seen.trace) and seen.trace.any():
        raise ValueError(
            f"the model was trained on transformed observations. {_PASS_IT}, or give observe=. "
            f"If that had VecNormalize, its statistics are needed. {_LOAD_IT}"
        )


def _loaded_off_policy(model: Any) -> bool:
    """Loading into an environment discards the one sign that such a model gives."""
    # Our own algorithms refuse to train on anything but the stock.
    theirs = is_a(model, "stable_baselines3.OffPolicyAlgorithm")
    theirs &= not is_a(model, "gym_typemating.MaskedDQN")
    return theirs and model.num_timesteps > 0 and model._last_obs is None


def _check_bounds(model: Any, setup: WrapperStack, plain: bool, problem: Problem) -> None:
    """Without the model's environment, its observation space is what is left to go by."""
    theirs, ours = model.observation_space, [setup.space("observation")]
    if plain:
        theirs = next((theirs[k] for k, _ in MASK_KEYS.values() if _has(theirs, k)), theirs)
        ours = [setup.core.observation_space, TypeMatingEnv(problem).observation_space]
    bounds, last = _bounds(theirs), getattr(model, "_last_obs", None)
    if any(np.array_equal(bounds, _bounds(space)) for space in ours):
        return
    if plain and not _whole(bounds):
        raise ValueError(
            f"the model was trained on transformed observations. {_PASS_IT}, or give observe="
        )
    if not (plain and np.isinf(bounds).all() and last is not None and numbers(last).any()):
        _warn(
            f"the model observes {theirs}, but here observations lie in {ours[0]}. Unless only "
            f"max_inventory differs, this gain is not the model's. {_PASS_IT}"
        )


def _has(space: Any, key: str) -> bool:
    return isinstance(space, spaces.Dict) and key in space.spaces


def _check_statistics(model: Any, setup: WrapperStack) -> None:
    for layer in setup.layers:
        found = vars(layer).get("obs_rms") if vars(layer).get("norm_obs", True) else None
        parts = found.values() if isinstance(found, Mapping) else [found]
        batch = 1 if isinstance(layer, gymnasium.Env) else layer.num_envs
        if any(getattr(part, "count", np.inf) < batch + 1 for part in parts):
            message = f"this {type(layer).__name__} is new, and lacks the statistics of training"
            if getattr(model, "num_timesteps", 0):
                fix = _LOAD_IT if is_a(layer, "stable_baselines3.VecNormalize") else _PASS_IT
                raise ValueError(f"{message}. {fix}")
            if not hasattr(model, "num_timesteps"):
                _warn(f"{message}. {_PASS_IT}")


def prepare(
    source: Any,
    given: WrapperStack | None,
    observe: Any,
    problem: Problem,
    matings: str,
    max_inventory: int,
) -> tuple[Template, Probe]:
    """The wrappers to play through: those given, else the model's own, else none."""

    def tried(setup: WrapperStack) -> tuple[Template, Probe]:
        trained = Policy(setup.core.problem)
        trained.name = "the policy's environment"
        trained.check_fits(problem)
        template = Template(setup, problem, matings, max_inventory)
        return template, probe(template, problem.types)

    model, own, own_seen = sb3_model(source), None, None
    setup = given or WrapperStack(TypeMatingEnv(problem, max_inventory=max_inventory))
    plain = setup.bare and observe is None
    if plain and (own := own_setup(source, problem)):
        setup, plain = own, False
        if own.guessed and given is None:
            _warn(f"the model's workers are closed, so their wrappers are left out. {_PASS_IT}")
    elif not plain:
        with suppress(ValueError):
            own = own_setup(source)
            own_seen = tried(own)[1] if own else None
    if observe is not None:
        setup = _observed(setup, observe)
    template, seen = tried(setup)
    as_own = setup is own or (own_seen is not None and _close(own_seen.trace, seen.trace))
    if model is not None:
        for name, keys in MASK_KEYS.items():
            lacks = setup is not own and not setup.vector and not isinstance(seen.first, Mapping)
            if lacks and all(_has(model.observation_space, key) for key in keys):
                setup = WrapperStack(MaskInObservation(setup.single, name))
                template, seen = tried(setup)
        _check_spaces(model, setup, seen, problem)
        # A model that has stepped in its environment was trained there. A loaded one has not.
        if not (as_own and getattr(model, "_last_obs", None) is not None):
            _check_last_observation(model, setup, seen, observe is not None)
        if given is None and setup is own and own.bare and _loaded_off_policy(model):
            _warn(f"the model's file does not say if it was trained under VecNormalize. {_PASS_IT}")
        if own is None and observe is None:
            _check_bounds(model, setup, plain, problem)
        if plain and given is None and not is_a(model, "stable_baselines3.BaseAlgorithm"):
            _warn(f"an SB3 policy does not know if it was trained under wrappers. {_PASS_IT}")
    _check_statistics(model, setup)
    if own_seen and not own_seen.noisy and not _close(own_seen.trace, seen.trace):
        _warn(
            "the model gets other observations or actions here than in its own environment. For "
            "the gain as trained, use evaluate(model, model.get_env())"
        )
    if seen.drifts:
        _warn(
            "a wrapper goes on adapting its observations, so the gain is not that of frozen "
            "statistics. Give it an attribute update_running_mean or training that stops it"
        )
    template.episodic = seen.clock
    return template, seen


def _close(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-5, atol=1e-6)
