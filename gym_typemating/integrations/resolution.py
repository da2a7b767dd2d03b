"""Resolving a user's policy: how to call it, and which wrappers it plays through.

The policy and the wrappers are checked here, once, before anything is measured.
"""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import gymnasium
import numpy as np

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.envs.suite_observations import version_of
from gym_typemating.integrations import training_checks as checks
from gym_typemating.integrations.libraries import sb3_model
from gym_typemating.integrations.policy_calls import PolicyCaller
from gym_typemating.integrations.recording_env import EnvCloner
from gym_typemating.integrations.torch_modules import module_policy
from gym_typemating.integrations.training_checks import PASS_ENV, warn
from gym_typemating.integrations.wrapped_rollout import ChangingProblemError, WrappedRollout
from gym_typemating.integrations.wrapper_checks import (
    WrapperBehaviour,
    check_one_problem,
    probe_wrappers,
)
from gym_typemating.integrations.wrapper_stack import WrapperStack, suite_stack, wrapper_stack_of
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy, check_same_shape
from gym_typemating.simulation.settings import Settings
from gym_typemating.wrappers import MASK_KEYS, MaskInObservation


@dataclass(frozen=True)
class ResolvedPolicy:
    """A user's policy with its wrappers, checked, and ready for any problem of one shape."""

    caller: PolicyCaller
    cloner: EnvCloner
    behaviour: WrapperBehaviour
    environment_given: bool
    """Whether the user passed an environment, as opposed to a problem."""
    seed: int
    """Seeds the draws from the policy's probabilities."""


class _ObserveFunction(gymnasium.ObservationWrapper):
    """The wrapper that stands for ``evaluate``'s argument ``observe``."""

    def __init__(self, env: gymnasium.Env, observe: Callable[[np.ndarray], Any]) -> None:
        super().__init__(env)
        self._function = observe

    def observation(self, observation: np.ndarray) -> Any:
        try:
            return self._function(observation)
        except IndexError:
            # Written for batches, which is how version 0.1 called it for SB3's models.
            return self._function(observation[None])[0]


def training_stack(policy: Any, problem: Problem | None = None) -> WrapperStack | None:
    """Return the wrapper stack of the environment that an SB3 model holds, if it holds one."""
    return wrapper_stack_of(getattr(sb3_model(policy), "env", None), problem)


def _default_stack(
    model: Any, problem: Problem, max_inventory: int, suite_observation: bool
) -> WrapperStack:
    """Return an environment without wrappers. An SB3 model's space says which kind it needs."""
    knows = "model"
    if model is not None:
        space = checks.without_mask(model.observation_space)
        suite_observation = checks.has_key(space, "stock")
        if checks.has_key(space, "left_counts"):
            knows = "values" if checks.has_key(space, "holding_cost") else "nothing"
    if not suite_observation:
        return WrapperStack(TypeMatingEnv(problem, max_inventory=max_inventory))
    if problem.is_plant:
        raise ValueError(
            f"{problem.name!r} is a plant, which the suite's observation cannot describe; pass a "
            "class, or a function with a parameter `problem`, that builds a policy for each plant"
        )
    return suite_stack(problem, max_inventory, knows)


def _with_observe(stack: WrapperStack, observe: Any) -> WrapperStack:
    if not callable(observe):
        raise TypeError(f"observe must be a function of the stock, not {observe!r:.60}")
    if not stack.bare:
        raise ValueError("the environment's wrappers make the observation, so leave out observe")
    # One wrapper's method would miss the wrappers inside it.
    if inspect.ismethod(observe) and isinstance(observe.__self__, gymnasium.Wrapper):
        wrapper = observe.__self__
        if observe.__name__ == "observation" and isinstance(wrapper.unwrapped, TypeMatingEnv):
            return WrapperStack(wrapper)
    return WrapperStack(_ObserveFunction(stack.core, observe))


def _with_mask_in_observation(stack: WrapperStack, model: Any) -> WrapperStack | None:
    """Add ``MaskInObservation`` if an SB3 model's observation space shows that it had one."""
    for convention, keys in MASK_KEYS.items():
        if not stack.vector and all(checks.has_key(model.observation_space, key) for key in keys):
            return WrapperStack(MaskInObservation(stack.single, convention))
    return None


def _probe(
    stack: WrapperStack, problem: Problem, settings: Settings
) -> tuple[EnvCloner, WrapperBehaviour]:
    check_same_shape("the policy's environment", stack.core.problem, problem)
    rule = mating_rule(problem, settings.matings)
    cloner = EnvCloner(stack, problem, rule, settings.max_inventory)
    # The function given as ``observe`` may refer to any environment, and reads the copy instead.
    if not stack.bare and not isinstance(stack.single, _ObserveFunction):
        check_one_problem(cloner)
    behaviour = probe_wrappers(cloner)
    # A policy that is shown the time must not be shown more of it than an episode has.
    cloner.truncates = behaviour.shows_time
    return cloner, behaviour


def _resolve_sb3_wrappers(
    model: Any, stack: WrapperStack, problem: Problem, settings: Settings, given: bool, observe: Any
) -> tuple[EnvCloner, WrapperBehaviour]:
    """Choose an SB3 model's wrappers, and check them against what it knows of its training."""
    unwrapped, own, own_behaviour = stack.bare, None, None
    if unwrapped:
        own = training_stack(model, problem)
        version = version_of(checks.without_mask(model.observation_space))
        if stack.plays_suite and version != version_of(stack.core.observation_space):
            # The versions show the same numbers, so the model gets the keys that it knows.
            stack = suite_stack(problem, settings.max_inventory, stack.knows, version)
        stack = own or stack
    else:
        # The model's own environment only serves as a comparison here, so it may be out of reach.
        with suppress(ValueError):
            own = training_stack(model)
            own_behaviour = _probe(own, problem, settings)[1] if own else None
    if stack is own and own.guessed and not given:
        warn(f"the model's workers are closed, so their wrappers are left out. {PASS_ENV}")
    cloner, behaviour = _probe(stack, problem, settings)
    as_trained = stack is own or (own_behaviour is not None and own_behaviour.same_trace(behaviour))
    shown = behaviour.first_observation
    lacks_mask = stack is not own and (not isinstance(shown, Mapping) or "stock" in shown)
    if lacks_mask and (with_mask := _with_mask_in_observation(stack, model)):
        stack = with_mask
        cloner, behaviour = _probe(stack, problem, settings)

    checks.check_spaces(model, stack, behaviour, problem)
    # A model that has stepped in its environment was trained there. A loaded one has not.
    if not (as_trained and getattr(model, "_last_obs", None) is not None):
        checks.check_last_observation(model, stack, behaviour, observe is not None)
    if stack is own and own.bare and not given and checks.lost_last_observation(model):
        warn(f"the model's file does not say if it was trained under VecNormalize. {PASS_ENV}")
    if own is None and observe is None:
        doubt = checks.observation_bounds_doubt(model, stack, unwrapped, problem)
        if not given and not checks.trains_on_stock_only(model):
            checks.warn_of_unknown_wrappers(model, doubt)
        elif doubt:
            warn(f"{doubt}. {PASS_ENV}")
    if own_behaviour and not own_behaviour.noisy and not own_behaviour.same_trace(behaviour):
        warn(
            "the model gets other observations or actions here than in its own environment. For "
            "the gain as trained, use evaluate(model, model.get_env())"
        )
    return cloner, behaviour


def _module_caller(caller: PolicyCaller, cloner: EnvCloner) -> PolicyCaller:
    """Return the caller for a bare torch module: greedy if it gives scores, else ``caller``."""
    function = module_policy(caller.module, caller.mask_name, greedy=not caller.stochastic)
    greedy = PolicyCaller(function, True, batched=True, probabilities=caller.stochastic)
    greedy.may_be_stationary = caller.may_be_stationary
    rollout, errors = WrappedRollout(cloner, 1), []
    for candidate in (greedy, caller):
        rollout.reset(np.zeros((1, cloner.problem.types), dtype=np.int32), [0])
        arguments = rollout.observations, rollout.masks(False), [True], cloner.stack.action_space
        try:
            candidate.call(*arguments, rollout)
        except Warning:
            raise
        except Exception as error:
            errors.append(error)
        else:
            return candidate
    raise ValueError(
        f"a torch module must map a batch of observations to one score for each action, but "
        f"{caller.name} does not: {errors[0]}. Here an observation lies in "
        f"{cloner.stack.observation_space}. For any other network, pass a function that calls it"
    ) from errors[0]


def check_skipped_wrappers(stack: WrapperStack, problem: Problem, settings: Settings) -> None:
    """Check the environment given with one of our policies, which reads the stock itself."""
    try:
        if not stack.bare:
            rule = mating_rule(problem, settings.matings)
            check_one_problem(EnvCloner(stack, problem, rule, settings.max_inventory))
    except ChangingProblemError:
        raise
    except Exception:
        # The wrappers are not played, so it does not matter if they cannot be copied or reset.
        pass
    checks.warn_of_overrides(stack.overrides, problem)


def resolve_policy(
    policy: Any,
    problem: Problem,
    settings: Settings,
    wrapper_stack: WrapperStack | None = None,
    *,
    observe: Callable[[np.ndarray], Any] | None = None,
    deterministic: bool = True,
    batched: bool | None = None,
    probabilities: bool = False,
    suite_observation: bool = False,
) -> Policy | ResolvedPolicy:
    """Work out how to call a user's policy, choose its wrappers, and check both.

    The wrappers are those of ``wrapper_stack`` or ``observe``. Failing those, they are the ones in
    the environment that an SB3 model holds. Without any environment, the policy is shown the stock
    or, under ``suite_observation``, the suite's ``Dict``. The other keywords are ``evaluate``'s.

    Returns:
        One of our own policies as it is, and any other as a ``ResolvedPolicy``.

    Raises:
        TypeError: If ``policy`` is not a policy.
        ValueError: If the wrappers cannot be copied, or do not fit the policy or the problem.
    """
    if isinstance(policy, Policy):
        if wrapper_stack:
            check_skipped_wrappers(wrapper_stack, problem, settings)
        return policy
    caller = PolicyCaller(policy, deterministic, batched, probabilities)
    model, given = sb3_model(policy), wrapper_stack is not None
    stack = wrapper_stack or _default_stack(
        model if observe is None else None, problem, settings.max_inventory, suite_observation
    )
    overrides, stack = stack.overrides, replace(stack, shows_reward=caller.takes_reward)
    if observe is not None:
        stack = _with_observe(stack, observe)
    if model is None:
        cloner, behaviour = _probe(stack, problem, settings)
    else:
        cloner, behaviour = _resolve_sb3_wrappers(model, stack, problem, settings, given, observe)
    if caller.module is not None:
        caller = _module_caller(caller, cloner)
    checks.warn_of_overrides(overrides + cloner.stack.overrides, problem)
    checks.check_statistics(model, cloner.stack)
    if behaviour.adapts:
        warn(
            "a wrapper goes on adapting its observations, so the gain is not that of frozen "
            "statistics. Give it an attribute update_running_mean or training that stops it"
        )
    return ResolvedPolicy(caller, cloner, behaviour, given, settings.seed)
