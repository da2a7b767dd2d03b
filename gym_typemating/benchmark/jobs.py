"""One unit of a benchmark's work. A job carries all that it needs, so it can run on any machine."""

import random
import sys
import tempfile
import traceback
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_typemating import __version__, agents
from gym_typemating.agents.registry import import_class
from gym_typemating.agents.stored.loading import AGENT_FILE
from gym_typemating.agents.training.learning_speed import check_curve
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.agents.training.run import finished_run
from gym_typemating.benchmark import plan
from gym_typemating.benchmark.budget_env import Budget, BudgetEnv
from gym_typemating.benchmark.budget_training import training_function, use_real_environment
from gym_typemating.benchmark.sending import Parcel
from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.evaluation.gain import Gain
from gym_typemating.evaluation.loop import score
from gym_typemating.evaluation.references import optimum_for, reference_for
from gym_typemating.evaluation.regret import EpisodeRegret
from gym_typemating.evaluation.sources import PolicySource
from gym_typemating.evaluation.task import Task
from gym_typemating.integrations.policy_factories import is_policy_factory
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import suite
from gym_typemating.scoreboard.names import with_budget
from gym_typemating.scoreboard.registry import TRAINING_RUNS
from gym_typemating.scoreboard.sources import policy_source
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.utils.clock import cpu_seconds

_STORED = (*(field.name for field in fields(Measurement)), "matings", "knows")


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
        policy: The policy, or ``REFERENCE_JOB``.
        seed: The seed of any training, of the policy, and of the evaluation arrivals.
        settings: The benchmark's settings.
        training_folder: Where training runs keep their files. None if the worker cannot see the
            user's folders.
        suites: The benchmark's mixed suites, on whose problems a user's policy is given the suite
            environment's observation unless it is built from the problem.
        agent: The content of the agent's file, if an earlier job has trained the policy.
        budget: The steps within which the policy is trained, if it is a learner under a budget.
    """

    problem: Problem | None
    policy: Parcel
    seed: int
    settings: plan.Protocol
    training_folder: Path | None
    suites: Sequence[str] = ()
    agent: bytes | None = None
    budget: int | None = None

    @property
    def name(self) -> str:
        """The policy's name in the plan."""
        return with_budget(self.policy.name, self.budget)

    @property
    def key(self) -> str:
        """The name under which the result is stored."""
        return plan.job_key(self.problem, self.name, self.seed)

    def inputs(self, fitted: bool = True) -> str:
        """Return a hash of the problem, the policy's file and the recipe, compared on resuming.

        Older releases took a recipe's default settings for any number of steps: ``fitted=False``.
        """
        problem, recipe = self.problem, None
        if learner := TRAINING_RUNS.get(self.policy.name):
            like = problem if problem and not learner.general else suite(plan.TRAINING_SUITE)[0]
            steps = self.budget or self.settings.steps
            chosen = recipe_for(learner.algorithm, learner.recipe, like, steps if fitted else None)
            recipe = asdict(chosen) | {"steps": steps or chosen.steps}
            # Older releases always trained under the defaults, so their runs must not resume here.
            rule = self.settings.rule_for(like)
            if (rule, self.settings.max_inventory) != (mating_rule(like), MAX_INVENTORY):
                recipe |= {"matings": rule, "max_inventory": self.settings.max_inventory}
        hashes = [problem.fingerprint, self.policy.checksum] if problem else []
        return plan.digest(*hashes, recipe)

    @cached_property
    def identity(self) -> dict[str, Any]:
        """The first fields of the job's record."""
        problem = self.problem
        return {
            "problem": problem.name if problem else plan.TRAINING_SUITE,
            "holding_cost": problem and problem.holding_cost,
            "policy": self.name,
            "seed": self.seed,
            "inputs": self.inputs(),
        }

    def outcome(self, agent: bytes | None = None, **entries: Any) -> Outcome:
        """Return the outcome whose record has these entries: a ``result``, or an ``error``."""
        blank = {"release": __version__, "result": None, "error": None}
        return Outcome(self.key, self.identity | blank | entries, agent)


def _references(problem: Problem, settings: plan.Protocol) -> dict[str, Any]:
    found = {}
    for rule in dict.fromkeys([settings.rule_for(problem), "any"]):
        arguments = problem, rule, settings.max_inventory
        if settings.reference != "best-known" or optimum_for(*arguments) is not None:
            found[rule] = reference_for(*arguments, settings.reference == "quick-bound")._asdict()
    return {"references": found}


def _seed_globally(seed: int) -> None:
    """Seed the global generators, so that a user's policy that draws on them is reproducible."""
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _train(job: Job, scratch: Path) -> tuple[agents.Run, bytes | None]:
    """Train, or resume. Return the run, and its agent's file if that has to be sent back."""
    learner, folder = TRAINING_RUNS[job.policy.name], (job.training_folder or scratch) / job.key
    problem = job.problem or plan.TRAINING_SUITE
    options: dict[str, Any] = {"seed": job.seed, "steps": job.settings.steps, "plot": False}
    options["matings"] = job.settings.rule_for(job.problem) if job.problem else job.settings.rule
    options["max_inventory"] = job.settings.max_inventory
    run = finished_run(folder) or agents.train(
        learner.algorithm, problem, folder, recipe=learner.recipe, **options
    )
    return run, None if job.training_folder else (folder / AGENT_FILE).read_bytes()


def _measure(source: PolicySource, task: Task, settings: plan.Protocol) -> dict[str, Any]:
    """Return a policy's gain or, on a hidden track, its regret and the gain that that leaves."""
    if settings.knows is None:
        # The report sets each gain against its reference, which another job finds.
        found, caveats = score(source, task, Gain(reference=0))
        result = {key: getattr(found.evaluations[0], key) for key in _STORED}
    else:
        measure = EpisodeRegret(task, settings.episodes, settings.periods)
        regret, caveats = score(source, task.on_track(settings.knows), measure)
        rule = source.settings_for(task.problems[0], task.settings).rule
        optimum = reference_for(task.problems[0], rule, settings.max_inventory).gain
        result = dict.fromkeys(_STORED) | {"matings": rule, "knows": regret.knows}
        result |= {"method": "simulated", "gain": optimum - regret.total / measure.periods}
        result |= {"half_width": (regret.half_width or 0) / measure.periods, "regret": regret.total}
    # The report warns of the stock limit itself, once for all seeds.
    texts = sorted({caveat.text for caveat in caveats if caveat.category is UserWarning})
    return result | {"warnings": texts} if texts else result


def _score(job: Job, problem: Problem, scratch: Path) -> tuple[dict[str, Any], bytes | None]:
    """Return a policy's result, and the file of an agent that has to be sent back."""
    agent, extra = None, dict[str, Any]()
    policy: Any = scratch
    if job.agent is not None:
        (scratch / AGENT_FILE).write_bytes(job.agent)
    elif job.policy.name in TRAINING_RUNS:
        run, agent = _train(job, scratch)
        policy, extra = run.folder, {"curve": run.curve}
    else:
        policy = job.policy.unpack(scratch, job.training_folder is not None)
    # Import before seeding: an import may draw random numbers, but only in a process's first job.
    source, in_suite = policy_source(policy), bool(plan.suite_of(problem, job.suites))
    _seed_globally(job.seed)
    task = Task((problem,), job.settings.measuring(problem, job.seed), shows_problem=in_suite)
    result = _measure(source, task, job.settings)
    # On a suite, a user's curve is not that of this one problem. Named policies have none.
    if not (extra or in_suite or source.key(problem)):
        curve = check_curve(getattr(source.build(problem, task.settings), "curve", None) or [])
        extra = {"curve": curve} if curve else {}
    return result | extra, agent


def _score_within_budget(job: Job, problem: Problem, scratch: Path) -> dict[str, Any]:
    """Train a learner from nothing, and return its result."""
    train = training_function(job.policy.unpack(scratch, job.training_folder is not None))
    assert train and job.budget
    if learner := TRAINING_RUNS.get(job.policy.name):
        # Importing torch is no part of the training's CPU time.
        import_class(learner.sb3_class)
    _seed_globally(job.seed)
    settings = job.settings.measuring(problem, job.seed)
    budget, started = Budget(job.budget, problem, settings), cpu_seconds()
    policy = train(BudgetEnv(budget), job.budget, job.seed)
    extra = {"steps_used": budget.used, "training_cpu_seconds": cpu_seconds() - started}
    # A factory would be handed the problem.
    if policy is None or is_policy_factory(policy):
        raise TypeError(f"train(env, steps, seed) must return a trained policy, not {policy!r:.60}")
    use_real_environment(policy, real := TypeMatingEnv(**budget.options))
    task = Task((problem,), settings, WrapperStack(real))
    result = _measure(PolicySource(policy), task, job.settings)
    return result | extra | {"knows": learner.knows if learner else "nothing"}


def run_job(job: Job) -> Outcome:
    """Run a job and return its outcome. An exception is recorded there, not raised."""
    started = cpu_seconds()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            if job.problem is None:
                run, agent = _train(job, Path(scratch))
                result = {key: run.curve[-1][key] for key in ("steps", "cpu_seconds")}
            elif job.policy.name == plan.REFERENCE_JOB:
                result, agent = _references(job.problem, job.settings), None
            elif job.budget:
                result, agent = _score_within_budget(job, job.problem, Path(scratch)), None
            else:
                result, agent = _score(job, job.problem, Path(scratch))
    except (Exception, SystemExit) as error:
        message = f"{type(error).__name__}: {error}"
        return job.outcome(error=message, traceback=traceback.format_exc())
    return job.outcome(agent, result=result, cpu_seconds=round(cpu_seconds() - started, 3))
