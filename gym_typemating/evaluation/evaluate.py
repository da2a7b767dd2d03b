"""``evaluate``: resolve a policy and its environment, measure the gain, and report its gap."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np

from gym_typemating.baselines.bounds.upper_bounds import Bound
from gym_typemating.evaluation.limit_warnings import warn_of_limit
from gym_typemating.evaluation.measure import measure, with_mating_rule
from gym_typemating.evaluation.references import KIND_TITLES, Kind, Reference, reference_for
from gym_typemating.evaluation.scores import gap_and_score
from gym_typemating.evaluation.tracks import track_of
from gym_typemating.integrations.resolution import resolve_policy, training_stack
from gym_typemating.integrations.wrapper_stack import WrapperStack, wrapper_stack_of
from gym_typemating.io.loading import load_problem
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES, Suite
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.simulation.settings import WARMUP, Settings
from gym_typemating.utils.progress import terminal_progress
from gym_typemating.utils.text import share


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
        return ", ".join(parts)


def scored(
    result: Measurement,
    problem: Problem,
    matings: str,
    reference: Reference,
    knows: str | None = None,
) -> Evaluation:
    """Return a measurement together with its gap from a reference."""
    percent, score = gap_and_score(result.gain, problem, reference.gain)
    return Evaluation(
        **asdict(result),
        matings=matings,
        reference=reference.gain,
        reference_kind=reference.kind,
        percent_below_optimal=percent,
        score=score,
        quick_reference=reference.quick,
        knows=knows,
    )


def resolve_settings(
    policy: Any,
    stack: WrapperStack | None,
    problem: Problem,
    matings: str | None = None,
    max_inventory: int | None = None,
    **more: Any,
) -> Settings:
    """Return the settings asked for, with the environment's rule and stock limit as defaults."""
    if max_inventory is None:
        max_inventory = stack.core.max_inventory if stack else MAX_INVENTORY
    if matings is None:
        # Any fault in a model's own environment is reported by resolve_policy.
        with suppress(ValueError):
            source = stack or training_stack(policy)
            matings = mating_rule(problem, source.core.matings) if source else None
    return Settings(matings, max_inventory, **more)


def is_suite(given: Any) -> bool:
    """Return whether this is a suite, its name or a list, as opposed to one problem."""
    if isinstance(given, str):
        return given in SUITES and not os.path.isfile(given)
    return isinstance(given, Suite | list | tuple)


def resolve_inputs(
    policy: Any, given: Any, holding_cost: float | None = None, **options: Any
) -> tuple[WrapperStack | None, Problem, Settings]:
    """Return the wrapper stack, if ``given`` is an environment, the problem and the settings."""
    stack = wrapper_stack_of(given)
    if is_suite(given) or (stack and stack.plays_suite):
        raise ValueError(
            "evaluate scores one problem, but this is a suite of them: use evaluate_suite(policy, "
            "env), with problems=[problem] for just one"
        )
    problem = load_problem(stack.core.problem if stack else given, holding_cost)
    settings = resolve_settings(policy, stack, problem, **options)
    return stack, problem, with_mating_rule(settings, policy, problem)


def _given_reference(reference: Any) -> Reference | None:
    if reference is None:
        return None
    if isinstance(reference, Bound):
        return Reference(reference.upper_bound, "bound")
    if isinstance(reference, Real) and math.isfinite(reference):
        return Reference(float(reference), "best known")
    raise ValueError(f"reference must be a Bound or a finite gain, not {reference!r}")


def evaluate(
    policy: Any,
    problem: Any,
    *,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
    method: str = "auto",
    periods: int | None = None,
    warmup: int = WARMUP,
    seed: int = 0,
    observe: Callable[[np.ndarray], Any] | None = None,
    deterministic: bool = True,
    batched: bool | None = None,
    reference: Bound | float | None = None,
    quick: bool = False,
) -> Evaluation:
    """Measure a policy's long-run profit per period, and how far it is from optimal.

    The gain is exact if the policy is deterministic and stationary, and its Markov chain is small
    enough. Otherwise it is simulated, on arrivals that are the same for every policy.

    Args:
        policy: One of ours, a Stable-Baselines3 model, a Tianshou policy, a torch module that
            scores each action, an object with ``predict``, or a function of the observation. It is
            given the mask if it has a parameter named ``action_masks``, ``action_mask`` or
            ``mask``, and the info if it has one named ``info``.
        problem: The environment that the policy was trained in, single or vector, with all its
            wrappers. Frozen copies are played, and it is left as it is. Or an environment's id, or
            a problem in any form.
        holding_cost: Replaces the problem's.
        matings: ``"one"`` or ``"any"``; by default the environment's rule, else the policy's.
        max_inventory: By default the environment's, or else 100.
        method: ``"auto"``, or ``"exact"`` or ``"simulated"`` to insist.
        periods: How many to simulate; by default 2,000,000 for our policies and 200,000 for others.
        warmup: Periods discarded at the start of each of the 32 replications. With few
            ``periods``, the default is shortened for a policy that is not batched.
        seed: Chooses the evaluation arrivals.
        observe: Turns one stock into an observation, where there is no wrapper to do so.
        deterministic: Passed to a ``predict`` that takes it.
        batched: Whether the policy takes rows of observations and masks, and returns an action
            for each. By default its attribute ``batched``; true for SB3's and Tianshou's.
        reference: A bound, or a best known gain, to score against. By default it is the optimum
            or, where that is out of reach, the best bound.
        quick: Leave out the bound that samples. For a problem of your own it takes about a minute,
            the first time.

    Returns:
        The gain, how it was measured, and its gap from the reference.

    Raises:
        TypeError: If ``policy`` is not a policy.
        ValueError: If an option is invalid, the policy does not fit the environment or returns
            an invalid action, the wrappers cannot be copied, or ``problem`` is a suite.
        TooLargeError: If ``method`` is ``"exact"`` and the policy's chain is too large.
    """
    stack, problem, settings = resolve_inputs(
        policy, problem, holding_cost, matings=matings, max_inventory=max_inventory,
        method=method, periods=periods, warmup=warmup, seed=seed,
    )  # fmt: skip
    given, knows = _given_reference(reference), track_of(policy)
    policy = resolve_policy(
        policy, problem, settings, stack,
        observe=observe, deterministic=deterministic, batched=batched,
    )  # fmt: skip
    with terminal_progress():
        result = measure(policy, problem, settings)
        given = given or reference_for(problem, settings.rule, settings.max_inventory, quick)
    warn_of_limit(given.caveat, result, settings.max_inventory)
    return scored(result, problem, settings.rule, given, knows)
