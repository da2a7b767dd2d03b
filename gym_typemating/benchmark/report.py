"""The statistics of a benchmark: by run, by problem and policy, and by policy."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gym_typemating.agents.training.learning_speed import SPEED, curve_noise, learning_speed
from gym_typemating.benchmark.plan import (
    REFERENCE_JOB,
    TRAINING_SUITE,
    Plan,
    job_key,
    suite_of,
    training_key,
)
from gym_typemating.benchmark.statistics import (
    bootstrap_interval,
    bootstrap_interval_over_problems,
    half_width_over_problems_and_seeds,
    interquartile_mean,
)
from gym_typemating.evaluation.limit_warnings import gain_caveat
from gym_typemating.evaluation.scores import gap_and_score
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.names import title_of, track_by_name
from gym_typemating.simulation.simulate import half_width

Row = dict[str, Any]
_AVERAGED = ("limit_rate", "mean_shortfall")


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _mean_of_all(values: Sequence[float | None]) -> float | None:
    """Return the mean, or None if a value is missing: a partial mean would not be comparable."""
    return None if None in values else _mean(values)


def _half_width_over_seeds(values: Sequence[float], single_run: float) -> float:
    """Return Student's 95% half-width over seeds, or ``single_run`` if there is one seed."""
    if len(values) == 1:
        return single_run
    return half_width(np.array(values)) if len(set(values)) > 1 else 0.0


def _cell(runs: list[Row], h2: dict[int, Row]) -> Row:
    """Summarise one policy's runs on one problem. ``h2`` holds H2's runs there, by seed."""
    gains = [run["gain"] for run in runs]
    paired = [(run, h2[run["seed"]]) for run in runs if run["seed"] in h2]
    differences = [run["gain"] - other["gain"] for run, other in paired]
    spread = None
    if paired:
        # One pair of runs does not show their correlation, so their half-widths add.
        single_run = sum(run["half_width"] for run in paired[0]) if any(differences) else 0.0
        spread = _half_width_over_seeds(differences, single_run)
    ends = [run["curve"][-1] for run in runs if run.get("curve")]
    shared = ("problem", "holding_cost", "policy", "matings", "reference", "reference_kind")
    return {
        **{key: runs[0][key] for key in shared},
        "seeds": len(runs),
        "method": "exact" if all(run["method"] == "exact" for run in runs) else "simulated",
        "gain": _mean(gains),
        "half_width": _half_width_over_seeds(gains, runs[0]["half_width"]),
        "worst_gain": min(gains),
        **{
            key: _mean([run[key] for run in runs])
            for key in ("percent_below_optimal", "score", "mean_stock", "masked_rate")
        },
        "gain_over_h2": _mean(differences),
        "gain_over_h2_half_width": spread,
        "training_steps": _mean([end["steps"] for end in ends]),
        "training_cpu_seconds": _mean([end.get("cpu_seconds") for end in ends]),
        "knows": runs[0]["knows"],
        **{key: _mean_of_all([run.get(key) for run in runs]) for key in ("limit_rate", *SPEED)},
        "curve_half_width": _mean_of_all([curve_noise(run.get("curve", [])) for run in runs]),
    }


def _by_problem_and_seed(
    plan: Plan, problems: list[Problem], runs: list[Row], key: str
) -> np.ndarray:
    """Return a field of one policy's runs as an array, with NaN where a run or value is missing."""
    found = {(run["problem"], run["seed"]): run[key] for run in runs}
    labels, seeds = map(plan.label, problems), range(plan.seeds)
    return np.array([[found.get((label, seed)) for seed in seeds] for label in labels], dtype=float)


def _members(plan: Plan, suite: str) -> list[Problem]:
    return [problem for problem in plan.problems if suite_of(problem, [suite])]


def _suite_summary(plan: Plan, suite: str, policy: str, runs: list[Row]) -> Row:
    """Summarise one policy's gaps on a mixed suite. They are None until all its runs are in."""
    gaps = _by_problem_and_seed(plan, _members(plan, suite), runs, "percent_below_optimal")
    statistics: Row = dict.fromkeys(("mean", "half_width", "median", "worst"))
    if not np.isnan(gaps).any():
        by_problem = gaps.mean(axis=1)
        statistics = {
            "mean": float(by_problem.mean()),
            "half_width": half_width_over_problems_and_seeds(gaps),
            "median": float(np.median(by_problem)),
            "worst": float(by_problem.max()),
        }
    return {
        "suite": suite,
        "policy": policy,
        "knows": runs[0]["knows"] if runs else track_by_name(policy),
        "problems": len(gaps),
        "missing": int(np.isnan(gaps).sum()),
        **statistics,
    }


def _summary(plan: Plan, policy: str, runs: list[Row], cells: list[Row]) -> Row:
    """Summarise one policy's runs on all problems."""
    strata = defaultdict(list)
    for run in runs:
        if run["score"] is not None:
            strata[run["problem"]].append(run["score"])
    scores = [np.array(values) for values in strata.values()]
    if plan.suites and scores:
        # A problem outside the suites is no sample, so it is alone in its group and always kept.
        groups = [_members(plan, suite) for suite in plan.suites]
        groups += [[problem] for problem in plan.single_problems]
        interval = bootstrap_interval_over_problems(
            [_by_problem_and_seed(plan, group, runs, "score") for group in groups]
        )
    else:
        interval = bootstrap_interval(scores)
    rated = [run for run in runs if run["percent_below_optimal"] is not None]
    worst = max(rated, key=lambda run: run["percent_below_optimal"], default=None)
    return {
        "policy": policy,
        "knows": runs[0]["knows"] if runs else track_by_name(policy),
        "problems": len(cells),
        "runs": len(runs),
        **{
            key: _mean([cell[key] for cell in cells])
            for key in ("percent_below_optimal", "score", "gain_over_h2")
        },
        **{key: _mean_of_all([cell[key] for cell in cells]) for key in _AVERAGED},
        "iqm_score": float(interquartile_mean(np.concatenate(scores))) if scores else None,
        "iqm_interval": interval,
        "worst_run": worst
        and {key: worst[key] for key in ("problem", "seed", "gain", "percent_below_optimal")},
    }


def _add_scores(runs: list[Row], problem: Problem, known: dict[str, Row]) -> None:
    """Add its reference, optimality gap and score to each run on one problem.

    ``known`` holds the optimum or bound by mating rule. Without one, the reference is the best
    mean gain of any policy.
    """
    gains = defaultdict(list)
    for run in runs:
        gains[run["policy"]].append(run["gain"])
    best = {"gain": max(map(np.mean, gains.values()), default=0.0), "kind": "best known"}
    for run in runs:
        reference = known.get(run["matings"], best)
        run["reference"], run["reference_kind"] = float(reference["gain"]), reference["kind"]
        run["percent_below_optimal"], run["score"] = gap_and_score(
            run["gain"], problem, run["reference"]
        )
        if "curve" in run:
            run |= learning_speed(run["curve"], run.get("curve_reference") or run["reference"])


def build_report(plan: Plan, read: Callable[[str], Row | None]) -> Row:
    """Return the report of the stored records, which ``read`` gives by key."""
    runs: list[Row] = []
    cells: list[Row] = []
    failures: list[Row] = []
    caveats: list[str] = []
    training: list[Row] = []
    missing = 0

    def result_of(key: str, name: Row) -> Row | None:
        """Return a job's result, or else count the job as missing or failed."""
        nonlocal missing
        record = read(key)
        if record is None:
            missing += 1
        elif record["result"] is None:
            failures.append({**name, "error": record["error"]})
        return record and record["result"]

    for policy, seed in plan.general_runs():
        name = {"problem": TRAINING_SUITE, "policy": policy, "seed": seed}
        if result := result_of(training_key(policy, seed), name):
            training.append(name | result)
    for problem in plan.problems:
        found, known = [], {}
        for policy, seed in [(REFERENCE_JOB, 0), *plan.runs(problem)]:
            name = {"problem": plan.label(problem), "policy": policy, "seed": seed}
            result = result_of(job_key(problem, policy, seed), name)
            if result and policy == REFERENCE_JOB:
                known = result["references"]
            elif result:
                # Records of older releases lack these two fields.
                run = {**name, "knows": track_by_name(policy), "limit_rate": None}
                found.append({**run, "holding_cost": problem.holding_cost, **result})
        _add_scores(found, problem, known)
        notes = [
            known[rule].get("caveat") for rule in known if rule in {r["matings"] for r in found}
        ]
        h2 = {run["seed"]: run for run in found if run["policy"] == "h2"}
        for policy in plan.policies:
            if own := _rows_of(policy, found):
                cells.append(_cell(own, h2))
                limit = plan.settings.measuring.max_inventory
                notes.append(gain_caveat(title_of(policy), cells[-1]["limit_rate"], limit))
                notes += dict.fromkeys(text for run in own for text in run.get("warnings", ()))
        caveats += [f"{plan.label(problem)}: {caveat}" for caveat in notes if caveat]
        runs += found
    report = {
        "settings": {**plan.settings.to_dict(), "seeds": plan.seeds},
        "summary": [
            _summary(plan, p, _rows_of(p, runs), _rows_of(p, cells)) for p in plan.policies
        ],
        "results": cells,
        "runs": runs,
        "failures": failures,
        "missing": missing,
        "warnings": caveats,
    }
    if plan.suites:
        report["suites"] = [
            _suite_summary(plan, suite, policy, _rows_of(policy, runs))
            for suite in plan.suites
            for policy in plan.policies
        ]
    if plan.general_runs():
        report["training"] = training
    return report


def _rows_of(policy: str, rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["policy"] == policy]
