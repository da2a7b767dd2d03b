"""Draw docs/figures/regret.png, the values track's regret curves, from the shipped results.

python scripts/regret_figure.py
"""

from pathlib import Path

from gym_typemating import measure_regret, plots
from gym_typemating.scoreboard.registry import POLICIES

OUT = Path(__file__).parents[1] / "docs" / "figures" / "regret.png"

if __name__ == "__main__":
    names = [name for name, row in POLICIES.items() if row.needs_counts]
    results = {name: measure_regret(name, "mixed4-test") for name in names}
    plots.regret_curves(results, title="mixed4-test", out=OUT)
