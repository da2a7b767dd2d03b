"""Time each job beside its peer in one process, one core against one core, and check the answers.

    pip install ".[bench]" && python scripts/speed.py [PART ...]

The parts are env, equal, vector, suite, simulation and solver; by default all.

Each ratio is the peer's median CPU time over ours, for the same work, in alternating rounds.
"""

import os
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

import gymnasium as gym
import numpy as np

from gym_typemating import evaluate, load_problem, problem_names
from gym_typemating.baselines import H2, TabularModel, solve
from gym_typemating.evaluation.measure import measure

IDS = "TypeMating4-v1", "TypeMating16-v1", "TypeMatingPlant-v0"
Work = Callable[[], object]
Row = tuple[str, float, float, float]


def medians(rounds: int, *works: Work) -> list[float]:
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for work, taken in zip(works, times, strict=True):
            start = time.process_time()
            work()
            taken.append(time.process_time() - start)
    return [statistics.median(taken) for taken in times]


def stepping(env_id: str, checked: bool = False) -> Work:
    """``checked`` gives our ids the two checking wrappers that CartPole's has by default."""
    spec = gym.spec(env_id)
    env = gym.make(
        replace(spec, order_enforce=True, disable_env_checker=False) if checked else spec
    )
    actions = np.random.default_rng(0).integers(env.action_space.n, size=50_000).tolist()

    def work() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    work()
    return work


def vector_stepping(env_id: str) -> Work:
    envs = gym.make_vec(env_id, 1024, "vector_entry_point")
    actions = np.random.default_rng(0).integers(envs.single_action_space.n, size=(2000, 1024))

    def work() -> None:
        envs.reset(seed=0)
        for row in actions:
            envs.step(row)

    work()
    return work


def against_cartpole(title: str, make: Callable[[str], Work], *targets: float) -> Iterator[Row]:
    peer, *ours = medians(9, *map(make, ("CartPole-v1", *IDS)))
    for env_id, taken, target in zip(IDS, ours, targets, strict=True):
        yield f"{title}, `{env_id}`", peer, taken, target


def suite_against_one_problem() -> Iterator[Row]:
    """Both start two episodes in each round, so drawing the suite's problems is timed too."""
    times = medians(15, vector_stepping("TypeMating4-v1"), vector_stepping("TypeMatingSuite-v0"))
    yield "`gym.make_vec`, `TypeMatingSuite-v0` against `TypeMating4-v1`", times[0], times[1], 0.7


def simulating(name: str) -> Row:
    import stochastic_matching as sm
    from stochastic_matching.simulator.longest import Longest

    problem, halves = load_problem(name), 8_000_000
    policy, model = H2(problem), sm.Complete(2 * problem.types)

    def theirs() -> None:
        simulator = Longest(model, n_steps=halves, seed=0)
        simulator.run()
        assert simulator.logs.steps_done == halves

    def ours() -> float:
        return measure(policy, problem, method="simulated", periods=halves // 2, warmup=0).gain

    theirs()
    # The two simulate different models, so ours is checked against a separate evaluation.
    assert abs(ours() - evaluate(policy, problem, seed=1).gain) < 0.02
    return f"simulating H2, {problem.types} types", *medians(7, theirs, ours), 5


def solving() -> Iterator[Row]:
    import mdpsolver

    table = TabularModel("case1", 24)
    assert len(table.states) == 55_301
    matrix, starts = table.transitions, np.flatnonzero(np.diff(table.state_indices)) + 1

    def by_state(rows: list) -> list:
        return [rows[a:b] for a, b in zip([0, *starts], [*starts, len(rows)], strict=True)]

    def by_row(entries: np.ndarray) -> list:
        return by_state([row.tolist() for row in np.split(entries, matrix.indptr[1:-1])])

    data = {
        "rewards": by_state(table.rewards.tolist()),
        "tranMatProbs": by_row(matrix.data),
        "tranMatColumns": by_row(matrix.indices),
    }

    def theirs(algorithm: str) -> float:
        """Only the solve is timed for the peer; building the model counts for us alone."""
        model = mdpsolver.model()
        model.mdp(**data)
        start = time.process_time()
        model.solve(algorithm, 1e-6, criterion="average", parallel=False, makeFinalCheck=False)
        taken = time.process_time() - start
        actions = table.actions[np.append(0, starts) + model.getPolicy()]
        lost = table.action_values.max(axis=1) - table.action_values[range(len(actions)), actions]
        assert lost.max() < 1e-3, "the peer's policy differs from ours"
        return taken

    def same_states() -> None:
        found = solve("case1", max_inventory=24, cover=24, tolerance=1e-6)
        assert len(found.states) == 55_301 and abs(found.gain - table.solution.gain) < 1e-6

    def all_cases() -> None:
        for name in problem_names()[:36]:
            solve(name)

    same_states()
    rounds = [
        [theirs("vi"), theirs("mpi"), *medians(3, same_states), *medians(1, all_cases)]
        for _ in range(3)
    ]
    vi, mpi, one, every = np.median(rounds, axis=0)
    yield "exact solve of case 1, 55,301 states", min(vi, mpi), one, 40
    yield "all 36 optima, against the peer's case 1", min(vi, mpi), every, 1


PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    "env": lambda: against_cartpole("`gym.make`", stepping, 2, 1.5, 2),
    "equal": lambda: against_cartpole("equal wrappers", partial(stepping, checked=True), 2, 1.5, 2),
    "vector": lambda: against_cartpole("`gym.make_vec`", vector_stepping, 4, 2.5, 1.5),
    "suite": suite_against_one_problem,
    "simulation": lambda: map(simulating, ("case11", "display16")),
    "solver": solving,
}

if __name__ == "__main__":
    print("| work | peer, s | ours, s | ratio | target |\n|---|--:|--:|--:|--:|")
    for part in sys.argv[1:] or PARTS:
        for title, peer, ours, target in PARTS[part]():
            print(
                f"| {title} | {peer:.3f} | {ours:.3f} | {peer / ours:.2f} | {target} |", flush=True
            )
