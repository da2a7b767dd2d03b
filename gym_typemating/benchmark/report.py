"""The statistics of a benchmark: by run, by problem and policy, and by policy."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from gym_typemating.agents.training.learning_speed import SPEED, curve_noise, learning_speed
from gym_typemating.benchmark import statistics
from gym_typemating.benchmark.budgets import SHIPPED_SEEDS, shipped_runs
from gym_typemating.benchmark.plan import REFERENCE_JOB, TRAINING_SUITE, Plan, job_key, trains_once
from gym_typemating.evaluation.limit_warnings import gain_caveat
from gym_typemating.evaluation.scores import gap_and_score
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.names import split_budget, track_by_name, with_budget
from gym_typemating.simulation.simulate import half_width

Row = dict[str, Any]
GAP = "percent_below_optimal"


def rows_where(rows: list[Row], **fields: Any) -> list[Row]:
    """Return the rows that have these values."""
    return [row for row in rows if fields.items() <= row.items()]


def by_policy(rows: list[Row]) -> dict[str, list[Row]]:
    """Return the rows of each policy."""
    return {key: rows_where(rows, policy=key) for key in dict.fromkeys(r["policy"] for r in rows)}


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _means(rows: list[Row], *keys: str) -> Row:
    """Return the mean of each of these fields, over the rows that have it."""
    return {key: _mean(row[key] for row in rows) for key in keys}


def _means_of_all(rows: list[Row], *keys: str) -> Row:
    """Return each field's mean, or None if a row lacks it: a partial mean is not comparable."""
    columns = {key: [row.get(key) for row in rows] for key in keys}
    return {key: None if None in values else _mean(values) for key, values in columns.items()}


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
    noises = [{"curve_half_width": curve_noise(run.get("curve", []))} for run in runs]
    shared = ("problem", "holding_cost", "policy", "matings", "reference", "reference_kind")
    return {
        **{key: runs[0][key] for key in shared},
        "seeds": len(runs),
        "method": "exact" if all(run["method"] == "exact" for run in runs) else "simulated",
        "gain": _mean(gains),
        "half_width": _half_width_over_seeds(gains, runs[0]["half_width"]),
        "worst_gain": min(gains),
        **_means(runs, GAP, "score", "mean_stock", "masked_rate"),
        **(_means(runs, "regret") if "regret" in runs[0] else {}),
        "gain_over_h2": _mean(differences),
        "gain_over_h2_half_width": spread,
        "training_steps": _mean([end["steps"] for end in ends]),
        "training_cpu_seconds": _mean([end.get("cpu_seconds") for end in ends]),
        "knows": runs[0]["knows"],
        **_means_of_all(runs, "limit_rate", *SPEED),
        **_means_of_all(noises, "curve_half_width"),
    }


def _array(plan: Plan, problems: list[Problem], policy: str, runs: list[Row], key: str) -> Any:
    """Return a field of one policy's runs by problem and seed, with NaN where it is missing."""
    found = {(run["problem"], run["seed"]): run[key] for run in runs}
    labels = map(plan.label, problems)
    seeds = range(plan.seeds_of(policy) if policy in plan.policies else SHIPPED_SEEDS)
    return np.array([[found.get((label, seed)) for seed in seeds] for label in labels], dtype=float)


def _gap_summary(gaps: np.ndarray) -> Row:
    """Summarise one policy's gaps by problem and seed. They are None until all its runs are in."""
    by_problem, missing = gaps.mean(axis=1), int(np.isnan(gaps).sum())
    figures = {
        "mean": by_problem.mean(),
        "half_width": statistics.half_width_over_problems_and_seeds(gaps),
        "median": np.median(by_problem),
        "worst": by_problem.max(),
    }
    known = {key: None if missing else float(value) for key, value in figures.items()}
    return {"problems": len(gaps), "seeds": gaps.shape[1], "missing": missing, **known}


def _paired(gaps: np.ndarray, baseline: np.ndarray) -> Row:
    """Return the mean difference from the baseline's gaps, on the seeds that both have.

    A policy with one run on each problem is set against all the other's.
    """
    seeds = min((each.shape[1] for each in (gaps, baseline) if each.shape[1] > 1), default=1)
    found = _gap_summary(gaps[:, :seeds] - baseline[:, :seeds])
    return {"difference": found["mean"], "difference_half_width": found["half_width"]}


def _suite_rows(plan: Plan, problems: list[Problem], every: list[Row], tracks: Row) -> Any:
    """Yield a row on these problems for each policy in ``tracks``, which has what each knows."""
    labels = [*map(plan.label, problems)]
    here = [run for run in every if run["problem"] in labels]
    runs = {name: rows_where(here, policy=name) for name in tracks}
    gaps = {name: _array(plan, problems, name, runs[name], GAP) for name in tracks}
    for name, knows in tracks.items():
        row = {"policy": name, "knows": knows, "budget": split_budget(name)[1]}
        row |= _gap_summary(gaps[name]) | _means_of_all(runs[name], "training_cpu_seconds")
        row["worst_problem"] = None if row["missing"] else labels[gaps[name].mean(axis=1).argmax()]
        row["simulated"] = len(rows_where(runs[name], method="simulated"))
        # A baseline that learns is taken at the same budget.
        other: Any = plan.baseline and with_budget(plan.baseline, row["budget"])
        if (other := other if other in gaps else plan.baseline) in gaps and other != name:
            row |= _paired(gaps[name], gaps[other])
        yield row | {"shipped": name not in plan.policies}


def _summary(plan: Plan, policy: str, runs: list[Row], cells: list[Row]) -> Row:
    """Summarise one policy's runs on all problems."""
    # A problem outside the suites is no sample, so it is alone in its group and always kept.
    arrays = [_array(plan, group, policy, runs, "score") for group in plan.groups().values()]
    scores = [row[~np.isnan(row)] for row in np.vstack(arrays) if not np.isnan(row).all()]
    if plan.suites and scores:
        interval = statistics.bootstrap_interval_over_problems(arrays)
    else:
        interval = statistics.bootstrap_interval(scores)
    rated = [run for run in runs if run[GAP] is not None]
    worst = max(rated, key=lambda run: run[GAP], default=None)
    return {
        "problems": len(cells),
        "runs": len(runs),
        **_means(cells, GAP, "score", "gain_over_h2"),
        **_means_of_all(cells, "limit_rate", "mean_shortfall", "regret"),
        "iqm_score": float(statistics.interquartile_mean(np.hstack(scores))) if scores else None,
        "iqm_interval": interval,
        "worst_run": worst and {key: worst[key] for key in ("problem", "seed", "gain", GAP)},
    }


def _add_scores(runs: list[Row], problem: Problem, known: dict[str, Row]) -> None:
    """Add its reference, optimality gap and score to each run on one problem.

    ``known`` holds the optimum or bound by mating rule. Without one, the reference is the best
    mean gain of any policy.
    """
    gains = [[run["gain"] for run in own] for own in by_policy(runs).values()]
    best = {"gain": max(map(np.mean, gains), default=0.0), "kind": "best known"}
    for run in runs:
        reference = known.get(run["matings"], best)
        run["reference"], run["reference_kind"] = float(reference["gain"]), reference["kind"]
        run[GAP], run["score"] = gap_and_score(run["gain"], problem, run["reference"])
        if "curve" in run:
            # Older releases measured curves under the default settings, and kept that optimum.
            run |= learning_speed(run["curve"], run.get("curve_reference") or run["reference"])


def _add_problem(report: Row, plan: Plan, problem: Problem, results: list[Row]) -> None:
    """Add one problem's runs, their summaries by policy, and their warnings to the report."""
    known: Row = next((r["references"] for r in results if r["policy"] == REFERENCE_JOB), {})
    # Records of older releases lack the track and the limit's rate.
    shared = {"limit_rate": None, "holding_cost": problem.holding_cost}
    runs = [row for row in results if row["policy"] != REFERENCE_JOB]
    runs = [{"knows": track_by_name(run["policy"]), **shared, **run} for run in runs]
    _add_scores(runs, problem, known)
    notes = [known[rule].get("caveat") for rule in known if rows_where(runs, matings=rule)]
    limit = plan.settings.max_inventory
    h2 = {run["seed"]: run for run in rows_where(runs, policy="h2")}
    for policy, own in by_policy(runs).items():
        report["results"].append(cell := _cell(own, h2))
        notes.append(gain_caveat(plan.title(policy), cell["limit_rate"], limit))
        notes += dict.fromkeys(text for run in own for text in run.get("warnings", ()))
    report["warnings"] += [f"{plan.label(problem)}: {note}" for note in notes if note]
    report["runs"] += runs


def build_report(plan: Plan, read: Callable[[str], Row | None]) -> Row:
    """Return the report of the stored records, which ``read`` gives by key."""
    report: Row = {"settings": {**plan.settings.to_dict(), "seeds": plan.seeds}, "summary": []}
    report |= {"results": [], "runs": [], "failures": [], "missing": 0, "warnings": []}
    results = defaultdict(list)
    for problem, policy, seed in plan.jobs():
        label = plan.label(problem) if problem else TRAINING_SUITE
        name = {"problem": label, "policy": policy, "seed": seed}
        if (record := read(job_key(problem, policy, seed))) is None:
            report["missing"] += 1
        elif record["result"] is None:
            report["failures"].append(name | {"error": record["error"]})
        else:
            results[problem and label].append(name | record["result"])
    for problem in plan.problems:
        _add_problem(report, plan, problem, results[plan.label(problem)])
    for policy in plan.policies:
        runs, cells = (rows_where(report[key], policy=policy) for key in ("runs", "results"))
        name = {"policy": policy, "knows": runs[0]["knows"] if runs else track_by_name(policy)}
        report["summary"].append(name | _summary(plan, policy, runs, cells))
    for policy in plan.trained if plan.seeds > 1 else ():
        text = f"is one trained agent, so it has one run on a problem and not {plan.seeds} seeds"
        report["warnings"].insert(0, f"{plan.title(policy)} {text}; train one for each seed")
    shipped = shipped_runs(plan)
    tracks = {row["policy"]: row["knows"] for row in [*report["summary"], *shipped]}
    compares = plan.baseline or any(split_budget(name)[1] for name in plan.policies)
    for suite, problems in plan.groups().items():
        if compares or suite in plan.suites:
            rows = _suite_rows(plan, problems, report["runs"] + shipped, tracks)
            report.setdefault("suites", []).extend({"suite": suite} | row for row in rows)
    if any(map(trains_once, plan.policies)):
        report["training"] = results[None]
    return report
