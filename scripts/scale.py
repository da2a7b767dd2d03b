"""Large solves, growth with the size of the job, and start-up, each in a process of its own.

python scripts/scale.py
"""

import os
import statistics
import subprocess
import sys
import time

SETUP = "import gymnasium as gym, numpy as np, gym_typemating as tm\n"
REPORT = """
import resource, time
start = time.perf_counter()
note = {work}
print(time.perf_counter() - start, resource.getrusage(0).ru_maxrss / 1e6, note)
"""
SOLVES = {
    "5 tolerance classes, h = 0.05": "tm.tolerance_classes(5)",
    "6 tolerance classes, h = 0.1": "tm.tolerance_classes(6, holding_cost=0.1)",
    "8 display types, h = 0.2": "tm.displays(3, holding_cost=0.2)",
    "8 display types, h = 0.1": "tm.displays(3, holding_cost=0.1)",
}
SIMULATION = """
problem = tm.displays({locations})
policy = tm.baselines.H2(problem)
def work(periods):
    return tm.evaluate(policy, problem, method="simulated", periods=periods).gain
work(64)
"""
STEPPING = """
def work(count, steps={steps}):
    envs = gym.make_vec("TypeMating-v1", count, problem=tm.displays({locations}))
    envs.reset(seed=0)
    for _ in range(steps):
        envs.step(np.zeros(count, dtype=int))
work(1, 1)
"""


def run(code: str) -> str:
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)


def timed(prepare: str, work: str) -> tuple[float, float, str]:
    """Seconds, peak GB of the process, and the work's value."""
    seconds, peak, note = run(SETUP + prepare + REPORT.format(work=work)).split(maxsplit=2)
    return float(seconds), float(peak), note.strip()


def solves() -> None:
    print("| problem | gain | states | seconds | GB |\n|---|--:|--:|--:|--:|")
    for title, problem in SOLVES.items():
        work = (
            f"'{{0.gain:.6f}} | {{1:,}}'.format(s := tm.baselines.solve({problem}), len(s.states))"
        )
        seconds, peak, note = timed("tm.baselines.solve('case3')", work)
        print(f"| {title} | {note} | {seconds:.1f} | {peak:.2f} |", flush=True)


def growth() -> None:
    print("\n| job | size | seconds | GB | ten times: time | memory |\n|---|--:|--:|--:|--:|--:|")
    for title, prepare, size in (
        ("periods of H2, 16 types", SIMULATION.format(locations=4), 2_000_000),
        ("periods of H2, 256 types", SIMULATION.format(locations=8), 200_000),
        ("environments, 16 types", STEPPING.format(locations=4, steps=2000), 1024),
        ("environments, 256 types", STEPPING.format(locations=8, steps=50), 1024),
    ):
        usual, large = timed(prepare, f"work({size})"), timed(prepare, f"work({10 * size})")
        ratios = f"{large[0] / usual[0]:.1f}x | {large[1] / usual[1]:.1f}x"
        print(f"| {title} | {size:,} | {usual[0]:.2f} | {usual[1]:.2f} | {ratios} |", flush=True)


def start_up() -> None:
    def seconds(code: str) -> float:
        start = time.perf_counter()
        run(code)
        return time.perf_counter() - start

    first_step = SETUP + "env = gym.make('TypeMating4-v1'); env.reset(); env.step(0)"
    rounds = [(seconds("import gymnasium"), seconds(first_step)) for _ in range(9)]
    peer, ours = map(statistics.median, zip(*rounds, strict=True))
    print(f"\nimport gymnasium: {peer:.2f} s; with ours, make and a step: {ours - peer:.2f} s more")


if __name__ == "__main__":
    solves()
    growth()
    start_up()
