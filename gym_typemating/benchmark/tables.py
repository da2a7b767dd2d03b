"""A report as tables of plain text, ready for any format."""

from typing import Any, NamedTuple

from gym_typemating.benchmark.plan import Plan
from gym_typemating.support.text import number, with_interval

Row = dict[str, Any]


class Table(NamedTuple):
    """The first ``labels`` columns hold names, and the rest figures."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1


def _rule_note(plan: Plan, report: Row) -> str:
    other = {c["policy"] for c in report["results"] if c["matings"] != plan.settings.measuring.rule}
    if not other:
        return ""
    return f" Scored under rule any, against that rule's reference: {', '.join(sorted(other))}."


def summary_table(plan: Plan, report: Row) -> Table:
    """A row for each policy."""
    rows = []
    for row in report["summary"]:
        iqm, worst = number(row["iqm_score"], 4), row["worst_run"]
        if row["iqm_interval"]:
            iqm += " [{:.4f}, {:.4f}]".format(*row["iqm_interval"])
        where = worst and worst["problem"] + (f", seed {worst['seed']}" if plan.seeds > 1 else "")
        rows.append(
            [
                row["policy"],
                str(row["runs"]),
                number(row["percent_below_optimal"], 3),
                iqm,
                number(row["gain_over_h2"], 3, "+"),
                f"{worst['percent_below_optimal']:z.3f} ({where})" if worst else "-",
            ]
        )
    kinds = ", ".join(sorted({cell["reference_kind"] for cell in report["results"]}))
    caption = f"Means over the problems. References: {kinds or 'none'}.{_rule_note(plan, report)}"
    header = ["policy", "runs", "% below", "IQM score", "gain over H2", "worst run, % below"]
    return Table(caption, header, rows)


def gain_table(plan: Plan, report: Row) -> Table:
    """A row for each problem, as in the paper."""
    rows = []
    for problem in plan.problems:
        label = plan.label(problem)
        cells = {cell["policy"]: cell for cell in report["results"] if cell["problem"] == label}
        row = [label]
        for cell in map(cells.get, plan.policies):
            gain = cell and with_interval(cell["gain"], cell["half_width"], 3)
            row.append(f"{gain} ({number(cell['percent_below_optimal'], 2)})" if cell else "-")
        own = [cell for cell in cells.values() if cell["matings"] == plan.settings.measuring.rule]
        row.append(f"{own[0]['reference']:.3f} ({own[0]['reference_kind']})" if own else "-")
        rows.append(row)
    exact = all(cell["reference_kind"] == "exact" for cell in report["results"])
    caption = (
        "Gain per period, its 95% half-width where it varies, and in brackets the percent below "
        f"the reference.{_rule_note(plan, report)}"
    )
    return Table(caption, ["problem", *plan.policies, "optimum" if exact else "reference"], rows)


def seed_table(plan: Plan, report: Row) -> Table:
    """A row for each problem and policy."""
    header = ["problem", "policy", "gain", "worst seed", "% below", "score", "gain over H2"]
    trained = any(cell["training_steps"] for cell in report["results"])
    rows = [
        [
            cell["problem"],
            cell["policy"],
            with_interval(cell["gain"], cell["half_width"], 4),
            number(cell["worst_gain"], 4),
            number(cell["percent_below_optimal"], 2),
            number(cell["score"], 3),
            with_interval(cell["gain_over_h2"], cell["gain_over_h2_half_width"], 4, "+"),
            *[number(cell["training_steps"], 0), number(cell["training_cpu_seconds"], 0)] * trained,
        ]
        for cell in report["results"]
    ]
    caption = (
        f"Means over {plan.seeds} seed(s) with 95% half-widths; differences are paired by seed."
    )
    return Table(caption, header + ["steps", "CPU s"] * trained, rows, labels=2)


def all_tables(plan: Plan, report: Row) -> list[Table]:
    """The tables that this report calls for."""
    tables = [summary_table(plan, report), gain_table(plan, report)]
    if plan.seeds > 1 or any(cell["training_steps"] for cell in report["results"]):
        tables.append(seed_table(plan, report))
    if report["failures"]:
        header = ["problem", "policy", "seed", "error"]
        rows = [[str(failure[key])[:200] for key in header] for failure in report["failures"]]
        tables.append(Table("Failed jobs, left out of the figures.", header, rows, labels=4))
    return tables
