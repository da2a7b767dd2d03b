"""The command that computes an exact optimum, and shows its policy."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gym_typemating.cli.create import Force
from gym_typemating.cli.options import HoldingCost, ProblemName, settings_options
from gym_typemating.cli.output import Result, heading, identity
from gym_typemating.cli.table import Table
from gym_typemating.io.loading import load_problem
from gym_typemating.model.options import mating_rule
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.progress import progress_step
from gym_typemating.utils.storage import check_destination
from gym_typemating.utils.text import counted, share

if TYPE_CHECKING:
    from gym_typemating.scoreboard.policy_table import PolicyTable, Row

# The preview shows the most frequent stocks, and the most frequent at which the policy acts.
_FREQUENT_ROWS, _ACTING_ROWS, _ROWS_SEARCHED = 5, 3, 4096


def _in_words(labels: Sequence[str], counts: Sequence[int]) -> str:
    """Describe one side's stock, as ``small: 2, large: 1``."""
    return ", ".join(f"{name}: {n}" for name, n in zip(labels, counts, strict=True) if n) or "-"


def _first_rows(policy: "PolicyTable") -> list["Row"]:
    """Return the most frequent rows and, since those mostly wait, the most frequent that act."""
    rows = list(islice(policy.rows(), _ROWS_SEARCHED))
    acting = [at for at, row in enumerate(rows) if row.action != "wait"]
    shown = {*range(_FREQUENT_ROWS), *acting[:_ACTING_ROWS]}
    return [row for at, row in enumerate(rows) if at in shown]


def _policy_lines(policy: "PolicyTable", rows: list["Row"]) -> Iterator[Any]:
    seen, (lefts, rights) = policy.visits, policy.labels
    cells = [
        [_in_words(lefts, r.left), _in_words(rights, r.right), r.action, share(r.share)]
        for r in rows
    ]
    yield ""
    yield Table(["left stock", "right stock", "what to do", "periods"], cells, labels=3)
    if len(rows) < len(seen.shares):
        extra = ", then the commonest that do not just wait" if len(rows) > _FREQUENT_ROWS else ""
        yield f"These are the {_FREQUENT_ROWS} commonest stocks{extra}."
    if not policy.problem.is_plant:
        yield "Like halves have been matched already."
    if seen.periods:
        caveat = "" if seen.settled else " The stock had not settled, so all are rough."
        yield (
            f"The shares are estimates from {seen.periods:,} simulated periods, so near equals "
            f"come in any order.{caveat}"
        )


def _destination(table: str, force: bool, problem: str) -> Path:
    path = Path(table).expanduser()
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ""):
        raise ValueError(f"{path}: --table writes .csv or .tsv, which any spreadsheet opens")
    check_destination(path, force, [Path(problem).expanduser()])
    return path


@settings_options("matings")
def solve(
    settings: Settings,
    problem: ProblemName,
    holding_cost: HoldingCost = None,
    max_inventory: Annotated[int | None, Option(help="Limit the pairs carried over.")] = None,
    table: Annotated[
        str | None, Option(metavar="FILE", help="Write the whole policy as CSV or TSV.")
    ] = None,
    force: Force = False,
) -> Result:
    """Compute the exact optimum, and show its policy."""
    loaded = load_problem(problem, holding_cost)
    matings = mating_rule(loaded, settings.matings)
    path = None if table is None else _destination(table, force, problem)
    from gym_typemating.baselines.exact import solver
    from gym_typemating.scoreboard.policy_table import PolicyTable

    found = solver.solve(loaded, matings, max_inventory=max_inventory)
    with progress_step("following the policy"):
        policy = PolicyTable(found, whole=path is not None)
        rows, thresholds, seen = _first_rows(policy), policy.thresholds(), policy.visits
        written = policy.write(path) if path else 0
    fields = ("matings", "gain", "lower", "upper", "stock_limit", "most_pairs", "sweeps")
    data = {name: getattr(found, name) for name in fields}
    data["states"] = len(found.states)
    data["policy"] = {
        "method": "simulated" if seen.periods else "exact",
        "settled": seen.settled,
        "left_labels": loaded.left_labels,
        "right_labels": loaded.right_labels,
        "first_rows": [row._asdict() for row in rows],
        "thresholds": [each._asdict() for each in thresholds],
        "table": None,
    }
    most = f"{found.most_pairs} halves a side" if loaded.timed else f"{found.most_pairs} pairs"
    lines = [
        f"{heading(loaded)}, rule {matings}",
        f"optimal gain {found.gain:.6f}, between {found.lower:.8f} and {found.upper:.8f}",
        f"{len(found.states):,} states; the policy carries at most {most}",
        *map(str, thresholds),
        *_policy_lines(policy, rows),
    ]
    if path:
        missing = seen.missing + float(seen.shares[written:].sum())
        data["policy"]["table"] = {"file": table, "rows": written, "missing_share": missing}
        rest = f"; rarer stocks, left out, take about {100 * missing:.2g}% of periods"
        lines.append(f"wrote {counted(written, 'row')} to {table}" + (rest if missing > 0 else ""))
    elif len(rows) < len(seen.shares):
        lines.append("For the whole policy, add --table FILE.")
    return Result(identity(loaded) | data, lines)
