"""``evaluate``'s steps on each problem of a suite, with its checks made once."""

import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gym_typemating.envs.problem_source import as_suite
from gym_typemating.evaluation.evaluate import Evaluation, resolve_settings, scored
from gym_typemating.evaluation.limit_warnings import warn_of_limit
from gym_typemating.evaluation.measure import TRIAL_PERIODS, measure, with_mating_rule
from gym_typemating.evaluation.references import reference_for
from gym_typemating.evaluation.suite_result import SuiteEvaluation
from gym_typemating.evaluation.suite_warnings import SuiteWarnings
from gym_typemating.evaluation.tracks import track_of
from gym_typemating.integrations.external_policy import ExternalPolicy
from gym_typemating.integrations.policy_factories import build_policy, is_policy_factory
from gym_typemating.integrations.resolution import ResolvedPolicy, resolve_policy
from gym_typemating.integrations.wrapper_stack import WrapperStack, suite_stack, wrapper_stack_of
from gym_typemating.io.loading import load_problem
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy, describe_shape
from gym_typemating.simulation.settings import REPLICATIONS, Settings
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.progress import progress_step, terminal_progress

MAX_PROBLEMS = 100_000
# A policy that was stationary in the full trial of the first problem plays this many periods on
# each of the others. If it fails any, all of them get the full trial.
_SHORT_TRIAL_PERIODS = 10 * REPLICATIONS
# What a point of a learning curve spends on each problem.
_MONITOR_PERIODS, _MONITOR_WARMUP, _MONITOR_STATES = 3200, 400, 20_000


def plays_suite(env: Any) -> bool:
    """Return whether this is a suite environment, single or vector, under any wrappers."""
    stack = wrapper_stack_of(env)
    return stack is not None and stack.plays_suite


def resolve_suite(
    env: Any, problems: Any = None, holding_cost: float | None = None
) -> tuple[WrapperStack | None, list[Problem]]:
    """Return the wrapper stack, if ``env`` is an environment, and the problems to score.

    The arguments are those of ``evaluate_suite``.
    """
    stack = wrapper_stack_of(env)
    if stack is None:
        own = as_suite(env)
        problems = own if problems is None else problems
    elif problems is None:
        if not stack.plays_suite:
            raise ValueError("this environment plays one problem: use evaluate, or give problems=")
        problems = stack.problems
        holding_cost = stack.suite_holding_cost if holding_cost is None else holding_cost
    if problems is None or callable(problems):
        raise ValueError(
            "these problems are drawn by a function or differ between environments, so they "
            'cannot be listed; give a suite or a list, such as problems="mixed4-test"'
        )
    suite = as_suite(problems)
    if suite.unlimited:
        raise ValueError(
            f"{suite.name} is unlimited, so it cannot be scored whole; give the problems to score, "
            f'such as problems="mixed4-test" or problems=suite("{suite.name}")[:100]'
        )
    if len(suite) > MAX_PROBLEMS:
        raise TooLargeError(f"there are {len(suite):,} problems; the limit is {MAX_PROBLEMS:,}")
    if not suite:
        raise ValueError("problems is empty; give at least one problem")
    return stack, [load_problem(problem, holding_cost) for problem in suite]


class SuitePolicy:
    """A policy or a policy factory for many problems, resolved and checked once for each shape.

    ``options`` are the keywords of ``resolve_policy``.
    """

    def __init__(
        self, policy: Any, stack: WrapperStack | None, settings: Settings, **options: Any
    ) -> None:
        self._policy, self._stack, self._settings = policy, stack, settings
        self._options, self.is_factory = options, is_policy_factory(policy)
        self._resolved: dict[str, Policy | ResolvedPolicy] = {}

    def _stack_for(self, problem: Problem) -> WrapperStack | None:
        """Return the given stack. A suite environment without wrappers can take any shape."""
        stack = self._stack
        if stack and stack.plays_suite and stack.bare and stack.core.problem.types != problem.types:
            return suite_stack(problem, self._settings.max_inventory, stack.knows)
        return stack

    @contextmanager
    def noting(self, problem: Problem) -> Iterator[None]:
        """Add the problem's name to any error within a block."""
        try:
            yield
        except Exception as error:
            note = f"This happened on problem {problem.name!r}."
            if inspect.isfunction(self._policy) and not self.is_factory:
                note += (
                    " The function was called with an observation. One that builds a"
                    " policy needs a parameter named `problem`."
                )
            error.add_note(note)
            raise

    def for_problem(self, problem: Problem) -> tuple[Policy | ResolvedPolicy, Settings, str | None]:
        """Return the policy to measure on ``problem``, its settings, and its track."""
        policy, shape = self._policy, describe_shape(problem)
        if self.is_factory:
            policy = build_policy(policy, problem, self._settings)
        settings, knows = with_mating_rule(self._settings, policy, problem), track_of(policy)
        if shape in self._resolved and isinstance(policy, Policy):
            return policy, settings, knows
        if shape not in self._resolved or self.is_factory:
            if isinstance(policy, Policy):
                policy.check_fits(problem)
            # A policy that was built from its problem needs no more than the stock.
            options: dict[str, Any] = {"suite_observation": not self.is_factory, **self._options}
            self._resolved[shape] = resolve_policy(
                policy, problem, settings, self._stack_for(problem), **options
            )
        return self._resolved[shape], settings, knows

    def check_fits(self, problems: Sequence[Problem]) -> None:
        """Refuse a policy that does not fit some problem, before any is measured."""
        if not self.is_factory:
            for problem in {describe_shape(each): each for each in problems[::-1]}.values():
                self.for_problem(problem)


def _score_problems(
    source: SuitePolicy,
    problems: list[Problem],
    full_trial: int,
    quick: bool = False,
    **measure_options: Any,
) -> SuiteEvaluation:
    """Measure and score each problem, as ``evaluate`` does but for the length of the trial."""
    collected, all_stationary = SuiteWarnings(len(problems)), True

    def score(index: int, trial_periods: int) -> Evaluation:
        nonlocal all_stationary
        problem, title = problems[index], f"problem {index + 1:,} of {len(problems):,}"
        with (
            progress_step(title),
            collected.collecting(index, problem.name),
            source.noting(problem),
        ):
            policy, settings, knows = source.for_problem(problem)
            if isinstance(policy, ResolvedPolicy):
                policy = ExternalPolicy(policy, problem, settings.max_inventory)
            result = measure(
                policy, problem, settings, trial_periods=trial_periods, **measure_options
            )
            all_stationary &= policy.stationary or not isinstance(policy, ExternalPolicy)
            reference = reference_for(problem, settings.rule, settings.max_inventory, quick)
            if measure_options.get("purpose") != Purpose.MONITORING:
                warn_of_limit(reference.caveat, result, settings.max_inventory)
        return scored(result, problem, settings.rule, reference, knows)

    source.check_fits(problems)
    with terminal_progress():
        evaluations, briefly_tried = [score(0, full_trial)], []
        for index in range(1, len(problems)):
            trial = _SHORT_TRIAL_PERIODS if all_stationary else full_trial
            evaluations.append(score(index, trial))
            if trial < full_trial and evaluations[index].method == "exact":
                briefly_tried.append(index)
        if not all_stationary:
            for index in briefly_tried:
                evaluations[index] = score(index, full_trial)
    collected.warn(stacklevel=4)
    return SuiteEvaluation.of(evaluations)


def score_suite(
    policy: Any,
    stack: WrapperStack | None,
    problems: list[Problem],
    settings: Settings,
    quick: bool,
    **options: Any,
) -> SuiteEvaluation:
    """Score a policy object or a factory on each problem. ``options`` are ``resolve_policy``'s."""
    source = SuitePolicy(policy, stack, settings, **options)
    return _score_problems(source, problems, TRIAL_PERIODS, quick)


def monitor_suite(
    policy: Any, env: Any, problems: Any = None, periods: int | None = None
) -> SuiteEvaluation:
    """Score a point of a learning curve: as ``evaluate_suite`` does, briefly, on other arrivals.

    ``periods`` are simulated on each problem whose chain is large, by default 3,200. The warm-up is
    short and never extended, so the gap of a policy that hoards stock is understated.
    """
    stack, listed = resolve_suite(env, problems)
    if stack:
        stack.check_shows_model()
    lengths: dict[str, Any] = {"periods": periods or _MONITOR_PERIODS, "warmup": _MONITOR_WARMUP}
    source = SuitePolicy(policy, stack, resolve_settings(policy, stack, listed[0], **lengths))
    return _score_problems(
        source, listed, _MONITOR_PERIODS,
        purpose=Purpose.MONITORING, max_states=_MONITOR_STATES, max_warmup=0,
    )  # fmt: skip
