"""The command that prints the scoreboard."""

from dataclasses import asdict

from gym_typemating.cli.options import HoldingCost, Policies, ProblemName, Quick, takes
from gym_typemating.cli.output import Result, heading, identity, status, table
from gym_typemating.measuring.settings import Settings
from gym_typemating.model.catalog import load_problem
from gym_typemating.support.text import number, with_interval


@takes()
def compare(
    settings: Settings,
    problem: ProblemName = "case11",
    policy: Policies = None,
    holding_cost: HoldingCost = None,
    quick: Quick = False,
) -> Result:
    """Print the scoreboard: by default, every built-in policy that applies."""
    loaded, matings = load_problem(problem, holding_cost), settings.rule
    from gym_typemating.scoreboard import comparison

    with status() as shown:
        board = comparison.compare(loaded, policy or [], settings, quick=quick, progress=shown.say)
    results = [{"policy": name, **asdict(result)} for name, result in board.results.items()]
    rows = [
        [
            name + "*" * (result.matings != matings),
            result.method,
            with_interval(result.gain, result.half_width, 4),
            number(result.percent_below_optimal, 2),
            number(result.score, 3),
            number(result.mean_stock, 1),
            f"{result.masked_rate:.1%}",
        ]
        for name, result in board.results.items()
    ]
    notes = []
    if top := board.bound:
        entry = {"gain": top.upper_bound, "half_width": top.half_width, "method": top.method}
        results.append({**dict.fromkeys(results[0]), "policy": "bound", **entry})
        rows.append(["bound", top.method, f"{top.upper_bound:.4f}", "0.00", "1.000", "-", "-"])
        notes.append("The optimum is out of reach, so % below and score are against the bound.")
    for other in [result for result in board.results.values() if result.matings != matings][:1]:
        against = "the bound" if other.reference_kind == "bound" else "that rule's optimum"
        notes.append(f"* Under rule any, and against {against}, {other.reference:.4f}.")
    header = ["policy", "method", "gain", "% below", "score", "stock", "masked"]
    return Result(
        identity(loaded) | {"matings": matings, "results": results},
        [f"{heading(loaded)}, rule {matings}", table(header, rows, labels=2), *notes],
    )
