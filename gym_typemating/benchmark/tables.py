"""A report as tables of plain text, ready for any format."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import NamedTuple

from gym_typemating.benchmark.plan import Plan
from gym_typemating.benchmark.report import GAP, Row, rows_where
from gym_typemating.evaluation.references import KIND_TITLES
from gym_typemating.evaluation.tracks import explain_tracks
from gym_typemating.model.suites import SUITES
from gym_typemating.scoreboard.names import split_budget
from gym_typemating.scoreboard.registry import NOT_FOR_PLANTS, applies
from gym_typemating.utils.text import counted, number, share, with_interval

Column = Callable[[Row], str]
Columns = dict[str, Column]
_LIMIT: Columns = {"limit": lambda row: share(row["limit_rate"])}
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
    rules = {plan.label(p): plan.settings.rule_for(p) for p in plan.problems}
    cells = [cell for cell in report["results"] if cell["matings"] != rules[cell["problem"]]]
    other = sorted({plan.title(cell["policy"]) for cell in cells})
    if len(set(rules.values())) > 1:
        other.append("paired plants")
    note = f" The mating rule is {max(rules.values())}"
    if other:
        note += f", except for {' and '.join(other)}"
        note += ". There both the gain and its reference are those of rule any"
    skipped = [name for name in plan.policies if not all(applies(name, p) for p in plan.problems)]
    if skipped:
        verb = "are" if len(skipped) > 1 else "is"
        titles = " and ".join(map(plan.title, skipped))
        note += f". The plants leave out {titles}, which {verb} {NOT_FOR_PLANTS}"
    if plan.settings.knows:
        note += (
            f". On the track {plan.settings.knows}, regret is that of an episode, a gain is the "
            "optimum less the regret per period, and so the percent below optimal is the regret's"
        )
    return f"{note}."


def reference_title(plan: Plan, kind: str) -> str:
    """Return what tables and legends call this kind of reference."""
    quick = kind == "bound" and plan.settings.reference == "quick-bound"
    return f"quick {KIND_TITLES[kind]}" if quick else KIND_TITLES[kind]


def _figure(key: str, digits: int, half_width: str = "", sign: str = "") -> Column:
    """Return the column that shows this field, with the half-width in another field after ±."""
    return lambda row: with_interval(row.get(key), row.get(half_width), digits, sign)


def _table(
    plan: Plan, text: str, rows: list[Row], names: list[str], figures: Columns, blank: bool = False
) -> Table:
    """Return a table with the caption ``text``, of the fields ``names`` and of ``figures``.

    Those are keyed by their headings.
    A column of figures with nothing in it is left out, unless ``blank`` is true.
    """
    shown = {key: f for key, f in figures.items() if blank or any(f(row) != "-" for row in rows)}
    titled = [row | {"policy": plan.title(row["policy"])} for row in rows]
    cells = [[*(row[n] or "" for n in names), *(f(row) for f in shown.values())] for row in titled]
    return Table(text, [*names, *shown], cells, len(names))


def summary_table(plan: Plan, report: Row) -> Table:
    """Return the table with a row for each policy."""

    def iqm(row: Row) -> str:
        ends = row["iqm_interval"]
        # Seeds that all give the same result say nothing about variation.
        shown = " [{:.4f}, {:.4f}]".format(*ends) if ends and ends[0] < ends[1] else ""
        return number(row["iqm_score"], 4) + shown

    def worst(row: Row) -> str:
        where = "{problem}, seed {seed}" if plan.seeds > 1 else "{problem}"
        return f"{run[GAP]:z.3f} ({where.format(**run)})" if (run := row["worst_run"]) else "-"

    kinds = sorted({reference_title(plan, cell["reference_kind"]) for cell in report["results"]})
    caption = (
        f"Means over the problems, set against the {' or the '.join(kinds) or 'reference'}."
        f"{_rule_note(plan, report)} {explain_tracks()}"
    )
    if any(row["limit_rate"] is not None for row in report["summary"]):
        caption += " Limit: the periods in which max_inventory forced a mating."
    if len({row["problems"] for row in report["summary"]}) > 1:
        caption += " The rows cover different problems, so their means are not comparable."
    if plan.suites:
        caption += " The IQM's 95% interval is over a mixed suite's problems as well as seeds."
    figures = {"runs": lambda row: str(row["runs"]), "% below": _figure(GAP, 3), "IQM score": iqm}
    figures["regret"] = _figure("regret", 2)
    figures |= {"gain over H2": _figure("gain_over_h2", 3, sign="+"), **_LIMIT}
    figures["worst run, % below"] = worst
    return _table(plan, caption, report["summary"], ["policy", "knows"], figures)


def suite_table(plan: Plan, report: Row) -> Table:
    """Return the table with a row for each mixed suite and policy."""

    def whole(row: Row) -> bool:
        return row["problems"] == len(SUITES.get(row["suite"], ()))

    steps = {plan.title(run["policy"]): run["steps"] for run in report.get("training", ())}
    caption = (
        "Percent below optimal on each suite: the mean, with its 95% half-width over problems and "
        f"{counted(plan.seeds, 'seed')}, and the median and the worst of the problems' means. "
        "Each problem's own results are in report.csv."
    )
    if plan.baseline:
        caption += (
            f" The difference is from {plan.title(plan.baseline)}, paired by problem, seed and any "
            "budget; negative is better."
        )
    figures = {
        "mean": _figure("mean", 3, "half_width"),
        **{key: _figure(key, 3) for key in ("median", "worst")},
        "difference": _figure("difference", 3, "difference_half_width", "+"),
        "seeds": lambda row: "-" if row["seeds"] == plan.seeds else str(row["seeds"]),
        "steps": lambda row: number(steps.get(row["policy"]), 0),
        "problems": lambda row: "-" if whole(row) else str(row["problems"]),
        "missing runs": lambda row: number(row["missing"] or None, 0),
    }
    return _table(plan, caption, report.get("suites", []), ["suite", "policy", "knows"], figures)


def budget_table(plan: Plan, report: Row) -> Table:
    """Return the table with a row for each learner and a column for each budget."""

    def gap(steps: int, row: Row) -> str:
        if not (cell := row.get(str(steps))) or cell["missing"]:
            return "-"
        mean = with_interval(cell["mean"], cell["half_width"], 2) + "*" * bool(cell["simulated"])
        return f"{mean} ({cell['worst']:z.2f})"

    rows: dict[tuple[str, str], Row] = {}
    cells = [cell for cell in report.get("suites", []) if cell["budget"]]
    for cell in cells:
        name = split_budget(cell["policy"])[0]
        rows.setdefault((cell["suite"], name), cell | {"policy": name})[str(cell["budget"])] = cell
    budgets = sorted({cell["budget"] for cell in cells})
    figures: Columns = {f"{steps:,} steps": partial(gap, steps) for steps in budgets}
    figures["CPU s"] = lambda row: " / ".join(
        number(row.get(str(steps), {}).get("training_cpu_seconds"), 1) for steps in budgets
    )
    caption = (
        "Percent below optimal after so many environment steps, each budget a run of its own: the "
        "mean, its 95% half-width over problems and seeds, and in brackets the worst problem's. "
        "A star marks a mean with simulated gains in it. CPU s is one run's training at each "
        "budget; for a learner that was not run here it is shipped, from another machine."
    )
    names = ["suite", "policy", "knows"][len(plan.groups()) == 1 :]
    return _table(plan, caption, [*rows.values()], names, {"seeds": _figure("seeds", 0)} | figures)


def _single_problem_cells(plan: Plan, report: Row) -> list[list[Row]]:
    """Return the results on each problem that belongs to no mixed suite."""
    return [rows_where(report["results"], problem=plan.label(p)) for p in plan.members(None)]


def gain_table(plan: Plan, report: Row) -> Table:
    """Return the table with a row for each problem and a column for each policy."""
    rows, gain = [], _figure("gain", 3, "half_width")
    for problem, cells in zip(plan.members(None), _single_problem_cells(plan, report), strict=True):
        gains = {cell["policy"]: f"{gain(cell)} ({number(cell[GAP], 2)})" for cell in cells}
        own = rows_where(cells, matings=plan.settings.rule_for(problem))
        top = f"{own[0]['reference']:.3f} ({own[0]['reference_kind']})" if own else "-"
        rows.append([plan.label(problem), *(gains.get(name, "-") for name in plan.policies), top])
    exact = all(cell["reference_kind"] == "exact" for cell in report["results"])
    caption = (
        "Gain per period, its 95% half-width where it varies, and in brackets the percent below "
        f"the reference.{_rule_note(plan, report)}"
    )
    header = ["problem", *map(plan.title, plan.policies), "optimum" if exact else "reference"]
    tracks = ["(knows)", *(row["knows"] or "" for row in report["summary"]), ""]
    return Table(caption, header, rows and [tracks, *rows])


def seed_table(plan: Plan, report: Row) -> Table:
    """Return the table with a row for each problem and policy."""
    seeds = counted(plan.seeds, "seed")
    caption = f"Means over {seeds} with 95% half-widths; differences are paired by seed."
    figures = {"gain": _figure("gain", 4, "half_width"), "worst seed": _figure("worst_gain", 4)}
    figures |= {"% below": _figure(GAP, 2), "score": _figure("score", 3)}
    figures |= {"gain over H2": _figure("gain_over_h2", 4, "gain_over_h2_half_width", "+")}
    figures["seeds"] = lambda row: "-" if row["seeds"] == plan.seeds else str(row["seeds"])
    cells = [*chain(*_single_problem_cells(plan, report))]
    return _table(plan, caption, cells, ["problem", "policy", "knows"], figures | _LIMIT)


def speed_table(plan: Plan, report: Row) -> Table:
    """Return the table with a row for each problem and learner, the fastest first."""
    rows = []
    for cells in _single_problem_cells(plan, report):
        trained = [cell for cell in cells if cell["training_steps"]]
        rows += sorted(trained, key=lambda cell: cell["mean_shortfall"] or 0)
    caption = (
        "Speed of learning: the gain after so many environment steps. The mean gap is the percent "
        "below the reference, averaged over training; it compares only runs of equal length. "
        f"Means over {counted(plan.seeds, 'seed')}. These measurements are short. Noise is the "
        "widest 95% half-width among a run's gains here and its last one."
    )
    figures = {steps: _figure(f"gain_at_{steps.lower()}", 4) for steps in ("100k", "1M", "5M")}
    figures |= {"noise": _figure("curve_half_width", 4), "mean gap": _figure("mean_shortfall", 2)}
    figures |= {"steps": _figure("training_steps", 0), "CPU s": _figure("training_cpu_seconds", 0)}
    return _table(plan, caption, rows, ["problem", "policy", "knows"], figures, blank=True)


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
    tables = [make(plan, report) for make in (budget_table, suite_table, summary_table, gain_table)]
    if (speed := speed_table(plan, report)).rows or plan.seeds > 1:
        tables += [seed_table(plan, report), speed]
    caveats = [[caveat] for caveat in report["warnings"]]
    tables.append(_list_table(plan, "Where a figure needs care.", ["warning"], caveats))
    header = ["problem", "policy", "seed", "error"]
    named = [each | {"policy": plan.title(each["policy"])} for each in report["failures"]]
    rows = [[str(failure[key])[:200] for key in header] for failure in named]
    tables.append(_list_table(plan, "Failed jobs, left out of the figures.", header, rows))
    return [table for table in tables if table.rows]
