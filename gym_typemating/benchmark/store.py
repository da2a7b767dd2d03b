"""A benchmark's folder: its plan, and one file for each finished job."""

import math
import warnings
from pathlib import Path
from typing import Any

from gym_typemating.agents.stored.loading import AGENT_FILE
from gym_typemating.agents.training.folder import is_finished
from gym_typemating.benchmark.jobs import Job, Outcome
from gym_typemating.benchmark.plan import REFERENCE_JOB, TRAINING_SUITE, Plan, Protocol
from gym_typemating.io.loading import load_problem
from gym_typemating.utils.errors import ProblemWarning
from gym_typemating.utils.storage import dump_document, read_document, write_atomically

PLAN_FILE, TRAINING_FOLDER, _RESULTS = "benchmark.json", "training", "results"
_PLAN_FIELDS = {"problems": list, "policies": list, "seeds": int, "settings": dict}
# Plans of older releases lack these.
_LATER_FIELDS = ("suites", "names", "baseline", "trained")
_RECORD_FIELDS = {"policy": str, "inputs": str, "result": dict | None, "error": str | None}


def read_plan(folder: Path) -> Plan:
    """Return the plan of the latest run in ``folder``."""
    path = folder / PLAN_FILE
    if not path.is_file():
        raise ValueError(f"{folder} is not a benchmark's folder: it has no {PLAN_FILE}")
    saved = read_document("benchmark", path, _PLAN_FIELDS)
    try:
        with warnings.catch_warnings(action="ignore", category=ProblemWarning):
            problems = tuple(load_problem(dict(problem)) for problem in saved["problems"])
        policies, settings = [*map(str, saved["policies"])], Protocol(**saved["settings"])
        later = {key: saved[key] for key in _LATER_FIELDS if key in saved}
        return Plan(problems, policies, saved["seeds"], settings, **later)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def write_plan(folder: Path, plan: Plan) -> None:
    """Store the plan."""
    fields = {"settings": plan.settings.to_dict(), "seeds": plan.seeds, "policies": plan.policies}
    fields |= {key: getattr(plan, key) for key in _LATER_FIELDS}
    fields["problems"] = [each.to_dict() for each in plan.problems]
    write_atomically(folder / PLAN_FILE, dump_document("benchmark", fields))


def _is_complete(record: dict[str, Any]) -> bool:
    result = record["result"]
    if result is None:
        return record["error"] is not None
    try:
        if record["policy"] == REFERENCE_JOB:
            found = result["references"].values()
            return all(math.isfinite(e["gain"]) and e["kind"] in ("exact", "bound") for e in found)
        if record.get("problem") == TRAINING_SUITE and "gain" not in result:
            return math.isfinite(result["steps"] + result["cpu_seconds"])
        numbers = [result["gain"], result["half_width"], result.get("limit_rate") or 0]
        numbers += [result.get("training_cpu_seconds", 0)]
        numbers += [result[key] or 0 for key in ("mean_stock", "masked_rate")]
        for point in result.get("curve", []):
            numbers += [point["steps"], point.get("cpu_seconds", 0), point["gain"]]
        texts = result["method"], result["matings"], result.get("knows") or ""
        return all(map(math.isfinite, numbers)) and all(isinstance(text, str) for text in texts)
    except (AttributeError, KeyError, TypeError):
        return False


def read_record(folder: Path, key: str) -> dict[str, Any] | None:
    """Return a job's stored record, or None if it has not run."""
    path = folder / _RESULTS / f"{key}.json"
    if not path.exists():
        return None
    record = read_document("result", path, _RECORD_FIELDS)
    if not _is_complete(record):
        raise ValueError(f"{path} is damaged: its result is incomplete. Delete it to redo the job.")
    return record


def agent_path(folder: Path, key: str) -> Path:
    """Return the file of the agent that the job with this key trains."""
    return folder / TRAINING_FOLDER / key / AGENT_FILE


def write_outcome(folder: Path, outcome: Outcome) -> None:
    """Store a job's record, after the agent that came with it."""
    if outcome.agent is not None:
        path = agent_path(folder, outcome.key)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, outcome.agent)
    (folder / _RESULTS).mkdir(exist_ok=True)
    path = folder / _RESULTS / f"{outcome.key}.json"
    write_atomically(path, dump_document("result", outcome.record))


def unfinished(folder: Path, plan: Plan, jobs: list[Job]) -> list[Job]:
    """Return the jobs that have no result yet.

    Raises:
        ValueError: If the stored results come from other settings, problems or policies.
    """
    if (folder / PLAN_FILE).exists():
        before, now = read_plan(folder).settings.to_dict(), plan.settings.to_dict()
        if changes := [f"{k}={before[k]!r}, not {now[k]!r}" for k in now if before[k] != now[k]]:
            raise ValueError(
                f"{folder} holds results made with {'; '.join(changes)}. "
                "Use the same settings, or another folder."
            )
    remaining, unfitted = [], set()
    for job in jobs:
        record = read_record(folder, job.key)
        if record is None or record["result"] is None:
            remaining.append(job)
        elif record["inputs"] not in (job.identity["inputs"], job.inputs(fitted=False)):
            changed = f"the problem {job.identity['problem']!r}"
            if job.policy.name != REFERENCE_JOB:
                changed = f"the policy {job.policy.name} or {changed}"
            raise ValueError(
                f"{changed} has changed since the results in {folder} were made. "
                "Use another folder."
            )
        elif job.problem is None and not is_finished(agent_path(folder, job.key).parent):
            # A checkpoint beside a damaged agent restores it.
            agent_path(folder, job.key).unlink(missing_ok=True)
            remaining.append(job)
        elif record["inputs"] != job.identity["inputs"]:
            unfitted.add(job.name)
    for name in sorted(unfitted & {job.name for job in remaining}):
        message = f"{folder} holds runs of {name} from before recipes were fitted to their steps"
        warnings.warn(f"{message}. To mix no new runs with those, use another folder", stacklevel=2)
    return remaining
