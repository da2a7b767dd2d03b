"""The public functions that score a policy. Each makes a task, a policy source and a measure."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gym_typemating.baselines.bounds.upper_bounds import Bound
from gym_typemating.evaluation.evaluate import Evaluation
from gym_typemating.evaluation.gain import Gain
from gym_typemating.evaluation.loop import score
from gym_typemating.evaluation.regret import EpisodeRegret
from gym_typemating.evaluation.regret_result import Regret
from gym_typemating.evaluation.suite_result import SuiteEvaluation
from gym_typemating.evaluation.task import task_keywords, task_of
from gym_typemating.scoreboard.sources import policy_source
from gym_typemating.simulation.settings import WARMUP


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
    probabilities: bool = False,
    reference: Bound | float | None = None,
    quick: bool = False,
) -> Evaluation:
    """Measure a policy's long-run profit per period, and how far it is from optimal.

    The gain is exact if the policy is stationary, and its Markov chain is small enough. It may be
    stochastic if its probabilities are known: an SB3 model under ``deterministic=False``, a
    function under ``probabilities=True``, ``EpsilonGreedy`` or ``Random``. Otherwise the gain is
    simulated, on arrivals that are the same for every policy, and the result's ``method`` says so.

    Args:
        policy: One of ours, a Stable-Baselines3 model, a Tianshou policy, a torch module that
            scores each action, an object with ``predict``, or a function of the observation. It is
            given the mask if it has a parameter named ``action_masks``, ``action_mask`` or
            ``mask``; the info if it has one named ``info``; and the last step's reward, as the
            wrappers give it, if it has one named ``reward``. That is 0 when an episode starts. Or a
            name such as ``"h2"``, a class, a factory, a file or ``"module:object"``, as for
            :func:`evaluate_suite`.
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
        probabilities: Whether the policy returns a probability for each action, and not an action.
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
            an invalid action, the wrappers cannot be copied, or ``problem`` holds several.
        TooLargeError: If ``method`` is ``"exact"`` and the policy's chain is too large.
    """
    task = task_of(problem, one_problem=True, **task_keywords(locals()))
    return score(policy_source(policy), task, Gain(quick, reference)).warn().evaluations[0]


def evaluate_suite(
    policy: Any,
    env: Any,
    problems: Any = None,
    *,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
    method: str = "auto",
    periods: int | None = None,
    warmup: int = WARMUP,
    seed: int = 0,
    observe: Callable[[Any], Any] | None = None,
    deterministic: bool = True,
    batched: bool | None = None,
    probabilities: bool = False,
    quick: bool = False,
) -> SuiteEvaluation:
    """Measure how far a policy is from optimal on each problem of a suite.

    Each problem is scored as by :func:`~gym_typemating.evaluate`, and exactly wherever that is
    exact. The test suites' optima are shipped. A long run shows its progress on a terminal.

    Args:
        policy: One of three things.

            * Anything that ``evaluate`` takes. It is given the suite environment's observation.
            * A class such as ``H2``, or a function with a parameter named ``problem``, which builds
              a policy for each problem. It also gets ``matings``, ``max_inventory`` and ``seed`` if
              it names them. That policy is given the stock, unless ``env`` is an environment.
            * What ``--policy`` takes: a name such as ``"h2"``, a training folder, a
              Stable-Baselines3 ``.zip`` file, or ``"module:object"``.
        env: A suite, its name, or a sequence of problems. Or the suite environment that the policy
            was trained in, single or vector, with all its wrappers; it is left as it is. Or one
            problem or its environment, where a policy observes what it does in ``evaluate``.
        problems: A suite, its name or a sequence of problems, in place of those of ``env``.
        holding_cost: Replaces every problem's holding cost.
        matings: ``"one"`` or ``"any"``; by default the environment's rule, else the policy's.
            ``"h1"`` and ``"batch"`` are always scored under ``"any"``.
        max_inventory: The most pairs that may be carried over; by default the environment's, or
            else 100.
        method: ``"auto"``, or ``"exact"`` or ``"simulated"`` to insist on one way to find a gain.
        periods: The periods to simulate on each problem whose gain is not exact.
        warmup: The periods discarded at the start of each simulated replication.
        seed: Chooses the evaluation arrivals.
        observe: Turns one observation into the policy's input, where no wrapper does so.
        deterministic: Passed to a ``predict`` that takes it.
        probabilities: Whether the policy returns a probability for each action, and not an action.
        batched: Whether the policy takes a batch of observations and masks, and returns an action
            for each. By default its attribute ``batched``; true for SB3's and Tianshou's.
        quick: Leave out the sampled bound, on problems whose optimum is out of reach.

    Returns:
        ``evaluations``, one for each problem; the ``mean``, ``median`` and ``worst`` percent below
        optimal; and the ``half_width`` of the mean's 95% interval, over problems.

    Raises:
        TypeError: If ``policy`` is none of the above.
        ValueError: If a name is unknown, the problems are unlimited or none, the policy does not
            apply to one of them, or the environment's ``knows`` hides the problem: use
            :func:`~gym_typemating.measure_regret` there.

    Example:
        >>> result = evaluate_suite("h2", "mixed4-test")
        >>> len(result.evaluations)
        200
    """
    task = task_of(env, problems, **task_keywords(locals()))
    return score(policy_source(policy), task, Gain(quick)).warn()


def measure_regret(
    policy: Any,
    env: Any,
    problems: Any = None,
    episodes: int | None = None,
    *,
    periods: int | None = None,
    knows: str | None = None,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
    seed: int = 0,
    observe: Callable[[Any], Any] | None = None,
    deterministic: bool = True,
    batched: bool | None = None,
    probabilities: bool = False,
) -> Regret:
    """Measure a policy's exact regret, in episodes that start from empty stock.

    Each decision is charged its optimal action gap, as by :class:`~gym_typemating.RecordRegret`.
    Every policy meets the same arrivals. A policy may have a memory: before each episode its
    ``state`` is dropped, its ``reset()`` is called if it has one, and ``episode_start`` is true.

    Args:
        policy: Anything that :func:`~gym_typemating.evaluate_suite` takes, names and classes too.
        env: Anything that ``evaluate_suite`` takes, on any track. Or one problem or its
            environment, as :func:`~gym_typemating.evaluate` takes it. An environment is left as it
            is, and frozen copies of its wrappers are played.
        problems: A suite, its name or a sequence of problems, in place of those of ``env``.
        episodes: How many to play on each problem; by default 800 in all, and from 1 to 32 on each.
        periods: The length of an episode; by default the environment's time limit, or else 1,000.
        knows: Where ``env`` is not an environment, play the suite environment on this track.
        holding_cost: Replaces every problem's holding cost.
        matings: ``"one"`` or ``"any"``; by default the environment's rule, else the policy's.
        max_inventory: By default the environment's, or else 100.
        seed: Chooses the arrivals.
        observe: Turns one observation into the policy's input, where no wrapper does so.
        deterministic: Passed to a ``predict`` that takes it.
        probabilities: Whether the policy returns a probability for each action, and not an action.
        batched: Whether the policy takes a batch of observations, as for ``evaluate``.

    Returns:
        The ``curve`` of mean cumulative regret by period; its last point, ``total``, with the
        ``half_width`` of a 95% interval; and that as a ``percent`` of the optimal reward.

    Raises:
        TypeError: If ``policy`` is not a policy.
        ValueError: If ``evaluate_suite`` would refuse the policy or the problems, or a wrapper
            ends an episode early.
        TooLargeError: If the optimum is out of reach, or the policy's stock grows too large to
            solve for. Use ``evaluate`` there.

    Example:
        >>> result = measure_regret("certainty-equivalent", "mixed4-test")
        >>> result.curve.shape
        (1000,)
    """
    # Here `periods` is the length of an episode, and not of a simulation.
    task = task_of(env, problems, **task_keywords(locals() | {"periods": None})).on_track(knows)
    return score(policy_source(policy), task, EpisodeRegret(task, episodes, periods)).warn()
