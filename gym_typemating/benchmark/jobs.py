"""One unit of a benchmark's work. A job carries all that it needs, so it can run on any machine."""

import hashlib
import random
import sys
import tempfile
import traceback
import warnings
from dataclasses import asdict, dataclass, replace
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
from gym_typemating.benchmark.plan import (
    REFERENCE_JOB,
    TRAINING_SUITE,
    Protocol,
    digest,
    job_key,
    training_key,
    trains_once,
)
from gym_typemating.evaluation.measure import measure
from gym_typemating.evaluation.references import optimum_for, reference_for
from gym_typemating.evaluation.tracks import track_of
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import suite
from gym_typemating.scoreboard.names import track_by_name
from gym_typemating.scoreboard.policies import (
    is_built_from_problem,
    make_policy,
    settings_for,
    split_name,
)
from gym_typemating.scoreboard.registry import POLICIES, TRAINING_RUNS
from gym_typemating.scoreboard.user_modules import import_object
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
    if parts := split_name(name):
        module = import_object(*parts)[0]
        content = Path(module.__file__).read_bytes() if getattr(module, "__file__", None) else b""
        stands_alone = content and not module.__package__
        return Source(name, content, f"{{}}:{parts[1]}" if stands_alone else None)
    if name in POLICIES:
        return Source(name)
    (load_archive if is_archive(Path(name)) else load_as_trained)(Path(name))
    return Source(name, agent_file(Path(name)).read_bytes(), "{}")


def _recipe(name: str, problem: Problem, steps: int | None) -> dict[str, Any]:
    learner = TRAINING_RUNS[name]
    return asdict(recipe_for(learner.algorithm, learner.recipe, problem, steps))


@dataclass(frozen=True)
class ProblemJob:
    """Score one policy on one problem with one seed, or find that problem's references.

    Attributes:
        problem: The problem.
        source: The policy, or ``REFERENCE_JOB``.
        seed: The seed of any training, of the policy, and of the evaluation arrivals.
        settings: The benchmark's settings.
        training_folder: Where training runs keep their files. None if the worker cannot see the
            user's folders.
        in_suite: Whether the problem is part of a mixed suite, on which a user's policy is given
            the suite environment's observation unless it is built from the problem.
        agent: The content of the agent's file, if a :class:`TrainingJob` has trained the policy.
    """

    problem: Problem
    source: Source
    seed: int
    settings: Protocol
    training_folder: Path | None
    in_suite: bool = False
    agent: bytes | None = None

    @property
    def subject(self) -> dict[str, Any]:
        """The fields that identify the problem in the job's record."""
        return {"problem": self.problem.name, "holding_cost": self.problem.holding_cost}

    @property
    def key(self) -> str:
        """The name under which the result is stored."""
        return job_key(self.problem, self.source.name, self.seed)

    @property
    def inputs(self) -> str:
        """A hash of the problem, the policy's file and the recipe, compared on resuming."""
        name, recipe = self.source.name, None
        if name in TRAINING_RUNS:
            trained_on = suite(TRAINING_SUITE)[0] if trains_once(name) else self.problem
            recipe = _recipe(name, trained_on, self.settings.steps)
        content = hashlib.sha256(self.source.content).hexdigest()
        return digest(self.problem.fingerprint, content, recipe)


@dataclass(frozen=True)
class TrainingJob:
    """Train one agent on ``TRAINING_SUITE``, for later jobs to score on every problem."""

    source: Source
    seed: int
    settings: Protocol
    training_folder: Path | None

    @property
    def subject(self) -> dict[str, Any]:
        """The fields that identify the suite in the job's record."""
        return {"problem": TRAINING_SUITE, "holding_cost": None}

    @property
    def key(self) -> str:
        """The name under which the result and the agent are stored."""
        return training_key(self.source.name, self.seed)

    @property
    def inputs(self) -> str:
        """A hash of the recipe, compared on resuming."""
        return digest(_recipe(self.source.name, suite(TRAINING_SUITE)[0], self.settings.steps))


Job = ProblemJob | TrainingJob


class Outcome(NamedTuple):
    """A job's record, and the agent file if it trained one on another machine."""

    record: dict[str, Any]
    agent: bytes | None = None


def _record(job: Job, result: dict[str, Any] | None, error: str | None) -> dict[str, Any]:
    return {
        **job.subject,
        "policy": job.source.name,
        "seed": job.seed,
        "inputs": job.inputs,
        "release": __version__,
        "result": result,
        "error": error,
    }


def failure(job: Job, error: str) -> Outcome:
    """Return the outcome of a job that failed with this error."""
    return Outcome(_record(job, None, error))


def _references(job: ProblemJob) -> dict[str, Any]:
    settings, found = job.settings, {}
    for rule in dict.fromkeys([settings.measuring_for(job.problem).rule, "any"]):
        arguments = job.problem, rule, settings.measuring.max_inventory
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


def _train(job: Job, problem: Problem | str, scratch: Path) -> tuple[agents.Run, bytes | None]:
    """Train, or resume. Return the run, and its agent's file if that has to be sent back."""
    learner, folder = TRAINING_RUNS[job.source.name], (job.training_folder or scratch) / job.key
    run = finished_run(folder) or agents.train(
        learner.algorithm,
        problem,
        folder,
        seed=job.seed,
        steps=job.settings.steps,
        recipe=learner.recipe,
        plot=False,
    )
    return run, None if job.training_folder else (folder / AGENT_FILE).read_bytes()


def _score(job: ProblemJob, scratch: Path) -> tuple[dict[str, Any], bytes | None]:
    """Return a policy's result, and the file of an agent that has to be sent back."""
    name, agent = job.source.name, None
    extra: dict[str, Any] = {}
    measuring = replace(job.settings.measuring_for(job.problem), seed=job.seed)
    measuring = settings_for(name, job.problem, measuring)
    if job.agent is not None:
        (scratch / AGENT_FILE).write_bytes(job.agent)
        name = str(scratch)
    elif name in TRAINING_RUNS:
        run, agent = _train(job, job.problem, scratch)
        name, extra = str(run.folder), {"curve": run.curve}
        # The curve was measured as in training, whatever this benchmark's rule and limit.
        if optimum := optimum_for(job.problem, mating_rule(job.problem), MAX_INVENTORY):
            extra["curve_reference"] = optimum.gain
    elif job.source.portable_name and (not job.training_folder or name.startswith("__main__:")):
        copy = scratch / ("agent" if job.source.portable_name == "{}" else "policy.py")
        copy.write_bytes(job.source.content)
        name = job.source.portable_name.format(copy)
    _seed_globally(name, job.seed)
    policy = make_policy(name, job.problem, measuring)
    knows = track_by_name(job.source.name) or track_of(policy)
    # On a suite, a user's curve is not that of this one problem.
    if not (extra or job.in_suite) and (curve := check_curve(getattr(policy, "curve", None) or [])):
        extra = {"curve": curve}
    observes_suite = job.in_suite and not is_built_from_problem(name)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        result = measure(policy, job.problem, measuring, suite_observation=observes_suite)
    if messages := {str(each.message) for each in caught or () if each.category is UserWarning}:
        extra["warnings"] = sorted(messages)
    return {**asdict(result), "matings": measuring.rule, "knows": knows, **extra}, agent


def run_job(job: Job) -> Outcome:
    """Run a job and return its outcome. An exception is recorded there, not raised."""
    started = cpu_seconds()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            if isinstance(job, TrainingJob):
                run, agent = _train(job, TRAINING_SUITE, Path(scratch))
                result = {key: run.curve[-1][key] for key in ("steps", "cpu_seconds")}
            elif job.source.name == REFERENCE_JOB:
                result, agent = _references(job), None
            else:
                result, agent = _score(job, Path(scratch))
    except (Exception, SystemExit) as error:
        record = failure(job, f"{type(error).__name__}: {error}").record
        return Outcome({**record, "traceback": traceback.format_exc()})
    seconds = round(cpu_seconds() - started, 3)
    return Outcome({**_record(job, result, None), "cpu_seconds": seconds}, agent)
