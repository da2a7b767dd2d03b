"""Train the shipped agents, with seed 0 and the default recipes, and copy them into the package.

    python scripts/train_shipped.py RUNS_FOLDER

It takes about 40 minutes of one core, and resumes if interrupted.
"""

import shutil
import sys
from pathlib import Path

from gym_typemating import agents, problem_names

WEIGHTS = Path(__file__).parents[1] / "agents" / "stored" / "weights"


def main(runs: Path) -> None:
    WEIGHTS.mkdir(exist_ok=True)
    for problem in reversed(problem_names()):
        for algorithm in ("dqn", "ppo"):
            folder = runs / f"{algorithm}-{problem}"
            if not (folder / "agent.safetensors").exists():
                run = agents.train(algorithm, problem, folder, plot=False)
                print(algorithm, problem, run.curve[-1], flush=True)
            shutil.copyfile(folder / "agent.safetensors", WEIGHTS / f"{folder.name}.safetensors")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
