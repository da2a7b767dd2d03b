"""A report as tables of plain text, ready for any format."""

from typing import Any, NamedTuple

from gym_typemating.agents.training.learning_speed import SPEED
from gym_typemating.benchmark.plan import Plan
from gym_typemating.evaluation.references import KIND_TITLES
from gym_typemating.evaluation.tracks import explain_tracks
from gym_typemating.scoreboard.names import title_of
from gym_typemating.scoreboard.registry import NOT_FOR_PLANTS, applies
from gym_typemating.utils.text import counted, number, share, with_interval

Row = dict[str, Any]
_MOST_MESSAGES = 20


class Table(NamedTuple):
    """The first ``labels`` columns hold names, and the rest figures."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    prose: bool = False
    """Whether the last column holds sentences."""


def _rule_note(plan: Plan, report: Row) -> str:
    """Return a caption's sentences on which mating rule applies to which results."""
    rules = {plan.label(p): plan.settings.measuring_for(p).rule for p in plan.problems}
    cells = [cell for cell in report["results"] if cell["matings"] != rules[cell["problem"]]]
    other = sorted({title_of(cell["policy"]) for cell in cells})
    if len(set(rules.values())) > 1:
        other.append("paired plants")
    note = f" The mating rule is {max(rules.values())}"
    if other:
        note += (
            f", except for {' and '.join(other)}. There both the gain and its reference are those "
            "of rule any"
        )
    skipped = [name for name in plan.policies if not all(applies(name, p) for p in plan.problems)]
    if skipped:
        verb = "are" if len(skipped) > 1 else "is"
        titles = " and ".join(map(title_of, skipped))
        note += f". The plants leave out {titles}, which {verb} {NOT_FOR_PLANTS}"
    return f"{note}."


def reference_title(plan: Plan, kind: str) -> str:
    """Return what tables and legends call this kind of reference."""
    quick = kind == "bound" and plan.settings.reference == "quick-bound"
    return f"quick {KIND_TITLES[kind]}" if quick else KIND_TITLES[kind]


def summary_table(plan: Plan, report: Row) -> Table:
    """Return the table with a row for each policy."""
    rows = []
    for row in report["summary"]:
        iqm, worst = number(row["iqm_score"], 4), row["worst_run"]
        if row["iqm_interval"]:
            iqm += " [{:.4f}, {:.4f}]".format(*row["iqm_interval"])
        where = worst and worst["problem"] + (f", seed {worst['seed']}" if plan.seeds > 1 else "")
        rows.append(
            [
                title_of(row["policy"]),
                row["knows"] or "",
                str(row["runs"]),
                number(row["percent_below_optimal"], 3),
                iqm,
                number(row["gain_over_h2"], 3, "+"),
                share(row["limit_rate"]),
                f"{worst['percent_below_optimal']:z.3f} ({where})" if worst else "-",
            ]
        )
    kinds = sorted({reference_title(plan, cell["reference_kind"]) for cell in report["results"]})
    caption = (
        f"Means over the problems, set against the {' or the '.join(kinds) or 'reference'}."
        f"{_rule_note(plan, report)} {explain_tracks()}"
    )
    if any(row["limit_rate"] is not None for row in report["summary"]):
        caption += " Limit: the periods in which max_inventory forced a mating."
    if plan.suites:
        caption += " The IQM's 95% interval is over a mixed suite's problems as well as seeds."
    header = ["policy", "knows", "runs", "% below", "IQM score", "gain over H2", "limit"]
    return _without_blanks(Table(caption, [*header, "worst run, % below"], rows, labels=2))


def _without_blanks(table: Table) -> Table:
    """Return the table without its empty columns of numbers."""
    kept = [
        index
        for index in range(len(table.header))
        if index < table.labels or any(row[index] != "-" for row in table.rows)
    ]
    header, *rows = ([row[index] for index in kept] for row in (table.header, *table.rows))
    return table._replace(header=header, rows=rows)


def suite_table(plan: Plan, report: Row) -> Table | None:
    """Return a row for each mixed suite and policy, or None without such suites."""
    if not plan.suites:
        return None
    steps = {run["policy"]: run["steps"] for run in report.get("training", ())}
    rows = [
        [
            row["suite"],
            title_of(row["policy"]),
            row["knows"] or "",
            with_interval(row["mean"], row["half_width"], 3),
            number(row["median"], 3),
            number(row["worst"], 3),
            number(steps.get(row["policy"]), 0),
            number(row["missing"] or None, 0),
        ]
        for row in report["suites"]
    ]
    caption = (
        "Percent below optimal on each suite: the mean, with its 95% half-width over problems and "
        f"{counted(plan.seeds, 'seed')}, and the median and the worst of the problems' means. "
        "Each problem's own results are in report.csv."
    )
    header = ["suite", "policy", "knows", "mean", "median", "worst", "steps", "missing runs"]
    return _without_blanks(Table(caption, header, rows, labels=3))


def _single_problem_cells(plan: Plan, report: Row) -> list[Row]:
    labels = set(map(plan.label, plan.single_problems))
    return [cell for cell in report["results"] if cell["problem"] in labels]


def gain_table(plan: Plan, report: Row) -> Table:
    """Return the table with a row for each problem and a column for each policy."""
    rows = []
    for problem in plan.single_problems:
        label = plan.label(problem)
        cells = {cell["policy"]: cell for cell in report["results"] if cell["problem"] == label}
        row = [label]
        for cell in map(cells.get, plan.policies):
            gain = cell and with_interval(cell["gain"], cell["half_width"], 3)
            row.append(f"{gain} ({number(cell['percent_below_optimal'], 2)})" if cell else "-")
        rule = plan.settings.measuring_for(problem).rule
        own = [cell for cell in cells.values() if cell["matings"] == rule]
        row.append(f"{own[0]['reference']:.3f} ({own[0]['reference_kind']})" if own else "-")
        rows.append(row)
    exact = all(cell["reference_kind"] == "exact" for cell in report["results"])
    caption = (
        "Gain per period, its 95% half-width where it varies, and in brackets the percent below "
        f"the reference.{_rule_note(plan, report)}"
    )
    header = ["problem", *map(title_of, plan.policies), "optimum" if exact else "reference"]
    tracks = ["(knows)", *(row["knows"] or "" for row in report["summary"]), ""]
    return Table(caption, header, [tracks, *rows])


def _names(cell: Row) -> list[str]:
    return [cell["problem"], title_of(cell["policy"]), cell["knows"] or ""]


def seed_table(plan: Plan, report: Row) -> Table:
    """Return the table with a row for each problem and policy."""
    rows = [
        [
            *_names(cell),
            with_interval(cell["gain"], cell["half_width"], 4),
            number(cell["worst_gain"], 4),
            number(cell["percent_below_optimal"], 2),
            number(cell["score"], 3),
            with_interval(cell["gain_over_h2"], cell["gain_over_h2_half_width"], 4, "+"),
            share(cell["limit_rate"]),
        ]
        for cell in _single_problem_cells(plan, report)
    ]
    caption = (
        f"Means over {counted(plan.seeds, 'seed')} with 95% half-widths; differences are paired "
        "by seed."
    )
    header = ["gain", "worst seed", "% below", "score", "gain over H2", "limit"]
    return _without_blanks(Table(caption, ["problem", "policy", "knows", *header], rows, labels=3))


def speed_table(plan: Plan, report: Row) -> Table | None:
    """Return a row for each problem and learner, the fastest first, or None without learners."""
    rows = []
    for problem in map(plan.label, plan.single_problems):
        cells = [c for c in report["results"] if c["problem"] == problem and c["training_steps"]]
        for cell in sorted(cells, key=lambda cell: cell["mean_shortfall"] or 0):
            gains = [number(cell[key], 4) for key in (*SPEED[:-1], "curve_half_width")]
            cost = [number(cell[key], 0) for key in ("training_steps", "training_cpu_seconds")]
            rows.append([*_names(cell), *gains, number(cell["mean_shortfall"], 2), *cost])
    caption = (
        "Speed of learning: the gain after so many environment steps. The mean gap is the percent "
        "below the reference, averaged over training; it compares only runs of equal length. "
        f"Means over {counted(plan.seeds, 'seed')}. These measurements are short. Noise is the "
        "widest 95% half-width among a run's gains here and its last one."
    )
    header = ["100k", "1M", "5M", "noise", "mean gap", "steps", "CPU s"]
    return Table(caption, ["problem", "policy", "knows", *header], rows, 3) if rows else None


def _list_table(plan: Plan, caption: str, header: list[str], rows: list[list[str]]) -> Table:
    """Return a table of messages. A suite may repeat one for each problem, so few are shown."""
    if plan.suites and len(rows) > _MOST_MESSAGES:
        caption += f" The first {_MOST_MESSAGES} of {len(rows):,}; report.json has them all."
        rows = rows[:_MOST_MESSAGES]
    return Table(caption, header, rows, len(header), prose=True)


def all_tables(plan: Plan, report: Row) -> list[Table]:
    """Return all the tables that this report has content for.

    A mixed suite's problems get no rows of their own.
    """
    tables = [*filter(None, [suite_table(plan, report)]), summary_table(plan, report)]
    if plan.single_problems:
        tables.append(gain_table(plan, report))
        speed = speed_table(plan, report)
        if plan.seeds > 1 or speed:
            tables += filter(None, [seed_table(plan, report), speed])
    if report["warnings"]:
        rows = [[caveat] for caveat in report["warnings"]]
        tables.append(_list_table(plan, "Where a figure needs care.", ["warning"], rows))
    if report["failures"]:
        header = ["problem", "policy", "seed", "error"]
        named = [{**each, "policy": title_of(each["policy"])} for each in report["failures"]]
        rows = [[str(failure[key])[:200] for key in header] for failure in named]
        tables.append(_list_table(plan, "Failed jobs, left out of the figures.", header, rows))
    return tables
