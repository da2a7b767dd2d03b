"""A benchmark's plan: its problems, policies, seeds and settings."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES, Suite
from gym_typemating.scoreboard.registry import applies
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import whole_number

REFERENCES = ("bound", "quick-bound", "best-known")
REFERENCE_JOB = "(reference)"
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
    """Each policy is run on each problem, once for each seed from 0."""

    problems: tuple[Problem, ...]
    policies: tuple[str, ...]
    seeds: int
    settings: Protocol

    def __post_init__(self) -> None:
        whole_number("seeds", self.seeds, 1)
        jobs = len(self.problems) * len(self.policies) * self.seeds
        whole_number("the number of jobs", jobs, 1, MAX_JOBS)

    def runs(self, problem: Problem) -> list[tuple[str, int]]:
        """Return each pair of a policy that applies to the problem and a seed."""
        policies = [policy for policy in self.policies if applies(policy, problem)]
        return list(product(policies, range(self.seeds)))

    def label(self, problem: Problem) -> str:
        """Return the problem's name, with its holding cost if the name alone would be ambiguous."""
        shared = sum(other.name == problem.name for other in self.problems) > 1
        return f"{problem.name}, h={problem.holding_cost:g}" if shared else problem.name


def digest(*parts: Any) -> str:
    """Return a short hash of JSON data."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def job_key(problem: Problem, policy: str, seed: int) -> str:
    """Return the name under which a job's result is stored."""
    return digest(problem.name, problem.holding_cost, policy, seed)


def finite_suite(name: str) -> Suite:
    """Return the suite of this name, or raise a ValueError if it is unlimited."""
    if SUITES[name].unlimited:
        raise ValueError(
            f"{name} is unlimited, so it cannot be scored whole. Use mixed4-validation to tune, "
            "and mixed4-test to report"
        )
    return SUITES[name]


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
