"""A benchmark's plan: its problems, policies, seeds and settings."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

from gym_typemating.evaluation.regret import EpisodeRegret
from gym_typemating.evaluation.task import Task, finite_suite, is_suite
from gym_typemating.io.loading import load_problem
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES, Suite
from gym_typemating.scoreboard import registry
from gym_typemating.scoreboard.names import split_budget, title_of
from gym_typemating.scoreboard.registry import NOT_FOR_PLANTS, TRAINING_RUNS, applies
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import check_choice, whole_number

REFERENCES = ("bound", "quick-bound", "best-known")
REFERENCE_JOB = "(reference)"
TRAINING_SUITE = "mixed4-train"
MAX_JOBS = 100_000


@dataclass(frozen=True)
class Protocol(Settings):
    """The settings that all results in one folder share. Each job has a seed of its own.

    Attributes:
        holding_cost: Replaces every problem's, unless it is None.
        steps: The length of a training run, or None for the recipe's.
        reference: What stands in for an optimum that is out of reach; one of ``REFERENCES``.
        knows: The hidden track on which to measure regret, or None to measure gains.
        episodes: The episodes on each problem, for regret.
    """

    holding_cost: float | None = None
    steps: int | None = None
    reference: str = "bound"
    knows: str | None = None
    episodes: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("knows", self.knows, [None, "values", "nothing"])
        if self.episodes is not None and self.knows is None:
            raise ValueError("episodes is for regret, so it needs knows")
        if self.steps is not None:
            whole_number("steps", self.steps, 1)
        check_choice("reference", self.reference, REFERENCES)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as they are stored."""
        return {key: value for key, value in asdict(self).items() if key != "seed"}

    def rule_for(self, problem: Problem) -> str:
        """Return the mating rule on this problem. A paired plant always has rule ``any``."""
        return "any" if problem.paired else self.rule

    def measuring(self, problem: Problem, seed: int) -> Settings:
        """Return how to measure a gain on this problem. For regret, ``periods`` is an episode's."""
        lengths = None if self.knows else self.periods, self.warmup
        return Settings(self.rule_for(problem), self.max_inventory, self.method, *lengths, seed)


@dataclass(frozen=True)
class Plan:
    """Each policy is run on each problem, once for each seed from 0.

    ``suites`` names the mixed suites among the problems. Their problems are a random sample, so the
    report summarises each suite as a whole, with intervals over problems as well as seeds.
    A learner under a budget is one policy for each budget, named by :func:`with_budget`.
    ``names`` holds the user's display names by policy, and ``baseline`` is the policy from which
    the report gives paired differences. ``trained`` names the policies that are one trained agent
    each. Another seed would not give another agent, so they run once.
    """

    problems: Sequence[Problem]
    policies: Sequence[str]
    seeds: int
    settings: Protocol
    suites: Sequence[str] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    baseline: str | None = None
    trained: Sequence[str] = ()

    def __post_init__(self) -> None:
        whole_number("seeds", self.seeds, 1)
        jobs = len(self.problems) * len(self.policies) * self.seeds
        whole_number("the number of jobs", jobs, 1, MAX_JOBS)

    def jobs(self) -> Iterator[tuple[Problem | None, str, int]]:
        """Yield each job's problem, policy and seed.

        A job without a problem trains an agent on ``TRAINING_SUITE``, which then plays them all.
        """
        yield from product([None], filter(trains_once, self.policies), range(self.seeds))
        for problem in self.problems:
            yield problem, REFERENCE_JOB, 0
            for policy in (name for name in self.policies if applies(name, problem)):
                yield from product([problem], [policy], range(self.seeds_of(policy)))

    def seeds_of(self, policy: str) -> int:
        """Return the number of seeds that one of the policies runs with."""
        return 1 if policy in self.trained else self.seeds

    def members(self, suite: str | None) -> list[Problem]:
        """Return the problems of one of ``suites``, or for None those that belong to none."""
        return [problem for problem in self.problems if suite_of(problem, self.suites) == suite]

    def groups(self) -> dict[str, list[Problem]]:
        """Return each suite's problems by its name, and each other problem alone by its label."""
        singles = {self.label(problem): [problem] for problem in self.members(None)}
        return {suite: self.members(suite) for suite in self.suites} | singles

    def title(self, policy: str) -> str:
        """Return a policy's display name, with any budget."""
        name, steps = split_budget(policy)
        return self.names.get(name, title_of(name)) + (f", {steps:,} steps" if steps else "")

    @cached_property
    def _name_counts(self) -> Counter[str]:
        return Counter(problem.name for problem in self.problems)

    def label(self, problem: Problem) -> str:
        """Return the problem's name, with its holding cost if the name alone would be ambiguous."""
        shared = self._name_counts[problem.name] > 1
        return f"{problem.name}, h={problem.holding_cost:g}" if shared else problem.name


def suite_of(problem: Problem, suites: Sequence[str]) -> str | None:
    """Return the one of these mixed suites that a problem belongs to, or None."""
    name, bracket, _ = problem.name.rpartition("[")
    return name if bracket and name in suites else None


def trains_once(policy: str) -> bool:
    """Return whether this is a training run on ``TRAINING_SUITE``, and not one on each problem."""
    return policy in TRAINING_RUNS and TRAINING_RUNS[policy].general


def digest(*parts: Any) -> str:
    """Return a short hash of JSON data."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def job_key(problem: Problem | None, policy: str, seed: int) -> str:
    """Return the name under which a job's result, and any agent that it trains, are stored."""
    subject = (problem.name, problem.holding_cost) if problem else (TRAINING_SUITE,)
    return digest(*subject, policy, seed)


def samples_in(sources: Iterable[Any]) -> list[str]:
    """Return the names of the suites that are summarised whole: drawn ones, and users' own."""
    suites = [finite_suite(source) for source in sources if is_suite(source)]
    names = [s.name for s in suites if s.name not in SUITES or not isinstance(s.source, tuple)]
    return list(dict.fromkeys(names))


def _members(suite: Suite) -> Iterator[Problem]:
    """Yield a suite's problems. Those of a sample are named for it, as in ``mixed4-test[3]``."""
    for index, problem in zip(suite.indices, map(copy, suite), strict=True):
        if samples_in([suite]):
            vars(problem)["name"] = f"{suite.name}[{index}]"
        yield problem


def expand(sources: Sequence[Any], holding_cost: float | None) -> tuple[Problem, ...]:
    """Load the problems, with each suite standing for its members."""
    found: dict[tuple[str, float], Problem] = {}
    for source in sources:
        for member in _members(finite_suite(source)) if is_suite(source) else [source]:
            problem = load_problem(member, holding_cost)
            if found.setdefault((problem.name, problem.holding_cost), problem) != problem:
                raise ValueError(f"two problems are named {problem.name!r}; give each its own name")
    return tuple(found.values())


def make_plan(sources: Sequence[Any], policies: list[str], seeds: int, settings: Protocol) -> Plan:
    """Return the checked plan for the arguments of ``run_benchmark``, with the usual heuristics."""
    suites, cost = samples_in(sources), settings.holding_cost
    if suites and cost is not None:
        raise ValueError(f"{suites[0]} has its own holding costs, which cannot be replaced")
    problems, usual = expand(sources, cost), list[str]()
    for problem in problems:
        mating_rule(problem, settings.matings)
        # H1 is tuned by simulation, which is slow on a suite's hundreds of problems.
        usual += registry.heuristics_for(problem)[1 if suite_of(problem, suites) else 0 :]
    settings = replace(settings, matings=settings.rule, holding_cost=cost and float(cost))
    if settings.knows:
        # Each job has one problem, but the default number of episodes depends on them all.
        measure = EpisodeRegret(Task(problems, settings), settings.episodes, settings.periods)
        settings = replace(settings, episodes=measure.episodes)
        usual = [] if policies else registry.on_hidden_track(str(settings.knows))
    policies = [*dict.fromkeys(name for name in usual if name not in policies), *policies]
    for name in policies:
        if not any(applies(name, problem) for problem in problems):
            raise ValueError(f"{name} applies to none of these problems: it is {NOT_FOR_PLANTS}")
    # A drawn suite that is not in a list is a list of single problems, but gets a suite's table.
    if isinstance(sources, Suite) and suite_of(problems[0], [sources.name]):
        suites = [sources.name]
    return Plan(problems, policies, seeds, settings, suites)
