"""One unit of a benchmark's work. A job carries all that it needs, so it can run on any machine."""

import hashlib
import random
import sys
import tempfile
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_typemating import __version__, agents
from gym_typemating.agents.registry import require_training_extra
from gym_typemating.agents.sb3.zip_files import is_archive, load_archive
from gym_typemating.agents.stored.loading import AGENT_FILE, agent_file, load_as_trained
from gym_typemating.agents.training.learning_speed import check_curve
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.agents.training.run import finished_run
from gym_typemating.benchmark import plan
from gym_typemating.evaluation.measure import measure
from gym_typemating.evaluation.references import optimum_for, reference_for
from gym_typemating.evaluation.tracks import track_of
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import suite
from gym_typemating.scoreboard.names import track_by_name
from gym_typemating.scoreboard.registry import POLICIES, TRAINING_RUNS
from gym_typemating.scoreboard.sources import policy_source, split_name
from gym_typemating.scoreboard.user_modules import import_object
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.clock import cpu_seconds


class Source(NamedTuple):
    """A policy's name and, for a user's policy, the content of its file."""

    name: str
    content: bytes = b""
    portable_name: str | None = None
    """The name to use on another machine, with ``{}`` for the path of a copy of ``content``."""


def find_source(name: str) -> Source:
    """Check that the named policy exists, and read its file."""
    if name in TRAINING_RUNS:
        require_training_extra()
        return Source(name)
    if name.startswith("train:") and not Path("train.py").exists():
        raise ValueError(f"unknown policy {name!r}: training runs are {', '.join(TRAINING_RUNS)}")
    if name != plan.REFERENCE_JOB and (parts := split_name(name)):
        module = import_object(*parts)[0]
        content = Path(module.__file__).read_bytes() if getattr(module, "__file__", None) else b""
        stands_alone = content and not module.__package__
        return Source(name, content, f"{{}}:{parts[1]}" if stands_alone else None)
    if name in POLICIES or name == plan.REFERENCE_JOB:
        return Source(name)
    (load_archive if is_archive(Path(name)) else load_as_trained)(Path(name))
    return Source(name, agent_file(Path(name)).read_bytes(), "{}")


class Outcome(NamedTuple):
    """A job's key and record, and the agent file if it trained one on another machine."""

    key: str
    record: dict[str, Any]
    agent: bytes | None


@dataclass(frozen=True)
class Job:
    """Score one policy on one problem with one seed, or find that problem's references.

    Attributes:
        problem: The problem. Without one, the job trains an agent on ``TRAINING_SUITE``, for later
            jobs to score on every problem.
        source: The policy, or ``REFERENCE_JOB``.
        seed: The seed of any training, of the policy, and of the evaluation arrivals.
        settings: The benchmark's settings.
        training_folder: Where training runs keep their files. None if the worker cannot see the
            user's folders.
        suites: The benchmark's mixed suites, on whose problems a user's policy is given the suite
            environment's observation unless it is built from the problem.
        agent: The content of the agent's file, if an earlier job has trained the policy.
    """

    problem: Problem | None
    source: Source
    seed: int
    settings: plan.Protocol
    training_folder: Path | None
    suites: Sequence[str] = ()
    agent: bytes | None = None

    @property
    def key(self) -> str:
        """The name under which the result is stored."""
        return plan.job_key(self.problem, self.source.name, self.seed)

    @cached_property
    def identity(self) -> dict[str, Any]:
        """The first fields of the job's record.

        ``inputs`` is a hash of the problem, the policy's file and the recipe, compared on resuming.
        """
        problem, recipe = self.problem, None
        if learner := TRAINING_RUNS.get(self.source.name):
            like = problem if problem and not learner.general else suite(plan.TRAINING_SUITE)[0]
            recipe = asdict(
                recipe_for(learner.algorithm, learner.recipe, like, self.settings.steps)
            )
        content = hashlib.sha256(self.source.content).hexdigest()
        return {
            "problem": problem.name if problem else plan.TRAINING_SUITE,
            "holding_cost": problem and problem.holding_cost,
            "policy": self.source.name,
            "seed": self.seed,
            "inputs": plan.digest(*([problem.fingerprint, content] if problem else []), recipe),
        }

    def outcome(self, agent: bytes | None = None, **fields: Any) -> Outcome:
        """Return the outcome whose record has these fields: a ``result``, or an ``error``."""
        blank = {"release": __version__, "result": None, "error": None}
        return Outcome(self.key, self.identity | blank | fields, agent)


def _references(problem: Problem, settings: plan.Protocol) -> dict[str, Any]:
    found = {}
    for rule in dict.fromkeys([settings.rule_for(problem), "any"]):
        arguments = problem, rule, settings.max_inventory
        if settings.reference != "best-known" or optimum_for(*arguments) is not None:
            found[rule] = reference_for(*arguments, settings.reference == "quick-bound")._asdict()
    return {"references": found}


def _seed_globally(name: str, seed: int) -> None:
    """Seed the global generators, so that a user's policy that draws on them is reproducible."""
    # Import first: the import may draw random numbers too, but only in a process's first job.
    if parts := split_name(name):
        import_object(*parts)
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _train(job: Job, scratch: Path) -> tuple[agents.Run, bytes | None]:
    """Train, or resume. Return the run, and its agent's file if that has to be sent back."""
    learner, folder = TRAINING_RUNS[job.source.name], (job.training_folder or scratch) / job.key
    problem = job.problem or plan.TRAINING_SUITE
    options: dict[str, Any] = {"seed": job.seed, "steps": job.settings.steps, "plot": False}
    run = finished_run(folder) or agents.train(
        learner.algorithm, problem, folder, recipe=learner.recipe, **options
    )
    return run, None if job.training_folder else (folder / AGENT_FILE).read_bytes()


def _score(job: Job, problem: Problem, scratch: Path) -> tuple[dict[str, Any], bytes | None]:
    """Return a policy's result, and the file of an agent that has to be sent back."""
    name, agent = job.source.name, None
    extra: dict[str, Any] = {}
    given, in_suite = job.settings, bool(plan.suite_of(problem, job.suites))
    lengths = given.max_inventory, given.method, given.periods, given.warmup
    measuring = Settings(given.rule_for(problem), *lengths, job.seed)
    if job.agent is not None:
        (scratch / AGENT_FILE).write_bytes(job.agent)
        name = str(scratch)
    elif name in TRAINING_RUNS:
        run, agent = _train(job, scratch)
        name, extra = str(run.folder), {"curve": run.curve}
        # The curve was measured as in training, whatever this benchmark's rule and limit.
        if optimum := optimum_for(problem, mating_rule(problem), MAX_INVENTORY):
            extra["curve_reference"] = optimum.gain
    elif job.source.portable_name and (not job.training_folder or name.startswith("__main__:")):
        copy = scratch / ("agent" if job.source.portable_name == "{}" else "policy.py")
        copy.write_bytes(job.source.content)
        name = job.source.portable_name.format(copy)
    _seed_globally(name, job.seed)
    source = policy_source(name)
    measuring = source.settings_for(problem, measuring)
    policy = source.build(problem, measuring)
    knows = track_by_name(job.source.name) or track_of(policy)
    # On a suite, a user's curve is not that of this one problem.
    if not (extra or in_suite) and (curve := check_curve(getattr(policy, "curve", None) or [])):
        extra = {"curve": curve}
    observes_suite = in_suite and not source.per_problem
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        result = measure(policy, problem, measuring, suite_observation=observes_suite)
    if messages := {str(each.message) for each in caught or () if each.category is UserWarning}:
        extra["warnings"] = sorted(messages)
    return {**asdict(result), "matings": measuring.rule, "knows": knows, **extra}, agent


def run_job(job: Job) -> Outcome:
    """Run a job and return its outcome. An exception is recorded there, not raised."""
    started = cpu_seconds()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            if job.problem is None:
                run, agent = _train(job, Path(scratch))
                result = {key: run.curve[-1][key] for key in ("steps", "cpu_seconds")}
            elif job.source.name == plan.REFERENCE_JOB:
                result, agent = _references(job.problem, job.settings), None
            else:
                result, agent = _score(job, job.problem, Path(scratch))
    except (Exception, SystemExit) as error:
        message = f"{type(error).__name__}: {error}"
        return job.outcome(error=message, traceback=traceback.format_exc())
    return job.outcome(agent, result=result, cpu_seconds=round(cpu_seconds() - started, 3))
