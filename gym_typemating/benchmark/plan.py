"""A benchmark's plan: its problems, policies, seeds and settings."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES
from gym_typemating.scoreboard.registry import TRAINING_RUNS, applies
from gym_typemating.scoreboard.suite_names import finite_suite
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import whole_number

REFERENCES = ("bound", "quick-bound", "best-known")
REFERENCE_JOB = "(reference)"
TRAINING_SUITE = "mixed4-train"
MAX_JOBS = 100_000


@dataclass(frozen=True)
class Protocol:
    """The settings that all results in one folder share.

    Attributes:
        measuring: How gains are measured. Each job replaces the seed with its own.
        holding_cost: Replaces every problem's, unless it is None.
        steps: The length of a training run, or None for the recipe's.
        reference: What stands in for an optimum that is out of reach; one of ``REFERENCES``.
    """

    measuring: Settings
    holding_cost: float | None
    steps: int | None
    reference: str

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Protocol":
        """Invert :meth:`to_dict`. Fields that an older folder lacks take their defaults."""
        rest = dict(fields)
        own = [rest.pop(name, None) for name in ("holding_cost", "steps", "reference")]
        return cls(Settings(**rest), *own)

    def to_dict(self) -> dict[str, Any]:
        """Return all the fields in one flat mapping."""
        own = asdict(self)
        return {key: value for key, value in (own.pop("measuring") | own).items() if key != "seed"}

    def measuring_for(self, problem: Problem) -> Settings:
        """Return how to measure on this problem. A paired plant always has rule ``any``."""
        return replace(self.measuring, matings="any") if problem.paired else self.measuring

    def __post_init__(self) -> None:
        if self.steps is not None:
            whole_number("steps", self.steps, 1)
        if self.reference not in REFERENCES:
            raise ValueError(f"reference must be {', '.join(REFERENCES)}, not {self.reference!r}")


@dataclass(frozen=True)
class Plan:
    """Each policy is run on each problem, once for each seed from 0.

    ``suites`` names the mixed suites among the problems. Their problems are a random sample, so the
    report summarises each suite as a whole, with intervals over problems as well as seeds.
    """

    problems: tuple[Problem, ...]
    policies: tuple[str, ...]
    seeds: int
    settings: Protocol
    suites: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        whole_number("seeds", self.seeds, 1)
        jobs = len(self.problems) * len(self.policies) * self.seeds
        whole_number("the number of jobs", jobs, 1, MAX_JOBS)

    def runs(self, problem: Problem) -> list[tuple[str, int]]:
        """Return each pair of a policy that applies to the problem and a seed."""
        policies = [policy for policy in self.policies if applies(policy, problem)]
        return list(product(policies, range(self.seeds)))

    def general_runs(self) -> list[tuple[str, int]]:
        """Return each pair of a seed and a training run whose one agent plays every problem."""
        return list(product(filter(trains_once, self.policies), range(self.seeds)))

    @property
    def single_problems(self) -> list[Problem]:
        """The problems that belong to no mixed suite."""
        return [problem for problem in self.problems if not suite_of(problem, self.suites)]

    @cached_property
    def _name_counts(self) -> Counter[str]:
        return Counter(problem.name for problem in self.problems)

    def label(self, problem: Problem) -> str:
        """Return the problem's name, with its holding cost if the name alone would be ambiguous."""
        shared = self._name_counts[problem.name] > 1
        return f"{problem.name}, h={problem.holding_cost:g}" if shared else problem.name


def suite_of(problem: Problem, suites: Sequence[str]) -> str | None:
    """Return the one of these mixed suites that a problem belongs to, or None."""
    name, bracket, _ = problem.name.partition("[")
    return name if bracket and name in suites else None


def trains_once(policy: str) -> bool:
    """Return whether this is a training run on ``TRAINING_SUITE``, and not one on each problem."""
    return policy in TRAINING_RUNS and TRAINING_RUNS[policy].general


def digest(*parts: Any) -> str:
    """Return a short hash of JSON data."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def job_key(problem: Problem, policy: str, seed: int) -> str:
    """Return the name under which a job's result is stored."""
    return digest(problem.name, problem.holding_cost, policy, seed)


def training_key(policy: str, seed: int) -> str:
    """Return the name under which a training run on ``TRAINING_SUITE`` is stored."""
    return digest(TRAINING_SUITE, policy, seed)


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
