"""A benchmark's plan: its problems, policies, seeds and settings."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from typing import Any

from gym_typemating.evaluation.task import finite_suite
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES
from gym_typemating.scoreboard.registry import TRAINING_RUNS, applies
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import whole_number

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
    """

    holding_cost: float | None = None
    steps: int | None = None
    reference: str = "bound"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.steps is not None:
            whole_number("steps", self.steps, 1)
        if self.reference not in REFERENCES:
            raise ValueError(f"reference must be {', '.join(REFERENCES)}, not {self.reference!r}")

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as they are stored."""
        return {key: value for key, value in asdict(self).items() if key != "seed"}

    def rule_for(self, problem: Problem) -> str:
        """Return the mating rule on this problem. A paired plant always has rule ``any``."""
        return "any" if problem.paired else self.rule


@dataclass(frozen=True)
class Plan:
    """Each policy is run on each problem, once for each seed from 0.

    ``suites`` names the mixed suites among the problems. Their problems are a random sample, so the
    report summarises each suite as a whole, with intervals over problems as well as seeds.
    """

    problems: Sequence[Problem]
    policies: Sequence[str]
    seeds: int
    settings: Protocol
    suites: Sequence[str] = ()

    def __post_init__(self) -> None:
        whole_number("seeds", self.seeds, 1)
        jobs = len(self.problems) * len(self.policies) * self.seeds
        whole_number("the number of jobs", jobs, 1, MAX_JOBS)

    def jobs(self) -> Iterator[tuple[Problem | None, str, int]]:
        """Yield each job's problem, policy and seed.

        A job without a problem trains an agent on ``TRAINING_SUITE``, which then plays them all.
        """
        seeds = range(self.seeds)
        yield from product([None], filter(trains_once, self.policies), seeds)
        for problem in self.problems:
            yield problem, REFERENCE_JOB, 0
            yield from product([problem], [p for p in self.policies if applies(p, problem)], seeds)

    def members(self, suite: str | None) -> list[Problem]:
        """Return the problems of one of ``suites``, or for None those that belong to none."""
        return [problem for problem in self.problems if suite_of(problem, self.suites) == suite]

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


def expand(sources: Sequence[ProblemLike], holding_cost: float | None) -> tuple[Problem, ...]:
    """Load the problems, with each suite's name standing for its members."""
    found: dict[tuple[str, float], Problem] = {}
    for source in sources:
        members: Sequence[ProblemLike] = [source]
        if isinstance(source, str) and source in SUITES:
            members = finite_suite(source)
        for member in members:
            problem = load_problem(member, holding_cost)
            if found.setdefault((problem.name, problem.holding_cost), problem) != problem:
                raise ValueError(f"two problems are named {problem.name!r}; give each its own name")
    return tuple(found.values())
