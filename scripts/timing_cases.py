"""The cases of timing.py. Each sets its jobs up and compiles what they need, which is not timed.

They use public names only, so that they also run in an earlier commit.
"""

import compileall
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import gym_typemating as tm

IDS = "TypeMating4-v1", "TypeMating16-v1", "TypeMatingPlant-v0"
SUITE_ID = max(name for name in gym.registry if name.startswith("TypeMatingSuite"))


class Job(NamedTuple):
    """Work to time. It may return a list of numbers, to compare between commits."""

    title: str
    work: Callable[[], list[float] | None]
    peer: bool = False
    """Whether the jobs after it are compared with it."""
    before: Callable[[], object] = lambda: None
    """Called before each round of the work, and not timed."""


class Case(NamedTuple):
    jobs: Callable[[], Iterator[Job]]
    rounds: int
    summary: str


CASES: dict[str, Case] = {}


def case(rounds: int) -> Callable[[Any], None]:
    """Register a generator of jobs under its name, to be timed over so many rounds."""
    return lambda jobs: CASES.update(
        {jobs.__name__: Case(jobs, rounds, jobs.__doc__.split("\n")[0])}
    )


def stepping(env: Any, steps: int) -> Callable[[], None]:
    """Return a function that plays the same random actions in a single or a vector environment."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    single = isinstance(env, gym.Env)

    def work() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    work()
    return work


@case(rounds=9)
def steps() -> Iterator[Job]:
    """Single and vector environments, against Gymnasium's CartPole."""
    for name in ("CartPole-v1", *IDS):
        # CartPole has these two checking wrappers by default, and our ids do not.
        checked = replace(gym.spec(name), order_enforce=True, disable_env_checker=False)
        yield Job(f"50,000 steps of {name}", stepping(gym.make(checked), 50_000), name not in IDS)
    for name in ("CartPole-v1", *IDS, SUITE_ID):
        work = stepping(gym.make_vec(name, 1024, "vector_entry_point"), 2000)
        yield Job(f"2,000 steps of 1,024 {name}", work, name == "CartPole-v1")


@case(rounds=5)
def jax() -> Iterator[Job]:
    """The JAX environments, against gymnax's CartPole. Needs the extra jax.

    A round is 1,000 steps of 1,024 copies, so it includes a truncation. Each rollout returns every
    observation, reward, flag and mask, so XLA must compute them all. Splitting keys is timed too.
    """
    import gymnax
    import jax

    copies, rollouts, length = 1024, 8, 125

    def rolling(env: Any, params: Any) -> Callable[[], None]:
        def step_one(key: Any, state: Any, action: Any, params: Any) -> tuple:
            observation, state, *outcome, _ = env.step(key, state, action, params)
            mask = env.action_mask(state, params) if hasattr(env, "action_mask") else None
            return state, (observation, outcome, mask)

        @jax.jit
        def rollout(key: Any, states: Any, actions: Any, params: Any) -> tuple:
            def step_all(states: Any, inputs: tuple) -> tuple:
                keys = jax.random.split(inputs[0], copies)
                return jax.vmap(step_one, (0, 0, 0, None))(keys, states, inputs[1], params)

            return jax.lax.scan(step_all, states, (jax.random.split(key, length), actions))

        reset_key, *keys = jax.random.split(jax.random.key(0), 1 + rollouts)
        _, first = jax.vmap(env.reset, (0, None))(jax.random.split(reset_key, copies), params)
        drawn = np.random.default_rng(0).integers(env.num_actions, size=(rollouts, length, copies))
        actions = jax.device_put(list(drawn))

        def work() -> None:
            states = first
            for key, chosen in zip(keys, actions, strict=True):
                states, _ = jax.block_until_ready(rollout(key, states, chosen, params))

        work()
        return work

    yield Job("gymnax's CartPole-v1", rolling(*gymnax.make("CartPole-v1")), peer=True)
    for name in (*IDS[:2], SUITE_ID):
        yield Job(name, rolling(*tm.jax.make(name)))
    # In every step some copy has its masked wait replaced by the most valuable mating.
    yield Job(f"{IDS[0]}, max_inventory=1", rolling(*tm.jax.make(IDS[0], max_inventory=1)))


@case(rounds=5)
def simulation() -> Iterator[Job]:
    """Simulating H2, against stochastic_matching's `longest`. Needs the extra bench."""
    import stochastic_matching as sm
    from stochastic_matching.simulator.longest import Longest

    def theirs(types: int) -> None:
        Longest(sm.Complete(2 * types), n_steps=8_000_000, seed=0).run()

    def ours(policy: Any) -> list[float]:
        options = {"method": "simulated", "periods": 4_000_000, "warmup": 0, "reference": 1}
        return [tm.evaluate(policy, policy.problem, **options).gain]

    for policy in map(tm.baselines.H2, ("case11", "display16")):
        types = policy.problem.types
        theirs(types), ours(policy)
        yield Job(f"8M arrivals on Complete({2 * types})", partial(theirs, types), peer=True)
        yield Job(f"4M periods of H2 on {types} types", partial(ours, policy))


@case(rounds=3)
def solver() -> Iterator[Job]:
    """Solving case1 on 55,301 states, against mdpsolver. Needs the extra bench.

    Building the model is timed for our solver alone. The peer's policy must be optimal by ours.
    """
    import mdpsolver

    table, models = tm.baselines.TabularModel("case1", 24), []
    matrix, starts = table.transitions, np.flatnonzero(np.diff(table.state_indices, prepend=-1))

    def by_state(rows: list) -> list:
        return [rows[a:b] for a, b in itertools.pairwise([*starts, len(rows)])]

    def by_row(entries: np.ndarray) -> list:
        return by_state([row.tolist() for row in np.split(entries, matrix.indptr[1:-1])])

    data = {"tranMatProbs": by_row(matrix.data), "tranMatColumns": by_row(matrix.indices)}

    def build() -> None:
        models.append(mdpsolver.model())
        models[0].mdp(rewards=by_state(table.rewards.tolist()), **data)

    def theirs(algorithm: str) -> None:
        models[0].solve(algorithm, 1e-6, criterion="average", parallel=False, makeFinalCheck=False)
        actions = table.actions[starts + models.pop().getPolicy()]
        chosen = np.take_along_axis(table.action_values, actions[:, None], axis=1)
        assert np.all(table.action_values < chosen + 1e-3)

    def ours() -> list[float]:
        return [tm.baselines.solve("case1", max_inventory=24, cover=24, tolerance=1e-6).gain]

    assert abs(ours()[0] - table.solution.gain) < 1e-6
    for algorithm in ("vi", "mpi"):
        yield Job(f"mdpsolver's {algorithm}", partial(theirs, algorithm), True, build)
        yield Job("solve, on the same states", ours)
    yield Job("solve, all 36 cases", partial(optima, tm.suite("paper")))


def optima(problems: Any) -> list[float]:
    return [tm.baselines.solve(problem).gain for problem in problems]


@case(rounds=1)
def solve() -> Iterator[Job]:
    """Solving newly drawn problems, for their optima and for regret."""
    env, indices = tm.RecordRegret(gym.make(SUITE_ID)), itertools.count(10**6)

    def regrets(episodes: int) -> list[float]:
        rng, totals = np.random.default_rng(0), []
        for index in itertools.islice(indices, episodes):
            info = env.reset(seed=0, options={"problem": index})[1]
            totals.append(0.0)
            for _ in range(100):
                info = env.step((info["action_mask"] * rng.random(17)).argmax())[4]
                totals[-1] += float(info["regret"])
        return totals

    optima(tm.suite("mixed4-train")[:3]), regrets(3)
    yield Job("solve, 200 new problems", partial(optima, list(tm.suite("mixed4-train")[1000:1200])))
    yield Job("RecordRegret, 100 random steps on each of 200", partial(regrets, 200))


@case(rounds=1)
def scale() -> Iterator[Job]:
    """Exact solves of 8 types, the largest in reach."""
    optima(["case3", tm.displays(3, holding_cost=2)])
    for cost in (0.2, 0.1):
        problem = tm.displays(3, holding_cost=cost)
        yield Job(f"displays(3, holding_cost={cost})", partial(optima, [problem]))


@case(rounds=21)
def regret() -> Iterator[Job]:
    """What RecordRegret adds to a step, once the problem is solved."""
    for name, copies in itertools.product((IDS[0], SUITE_ID), (1, 64)):
        make = partial(gym.make_vec, name, copies) if copies > 1 else partial(gym.make, name)
        # Random actions are mostly masked, so the stock would grow to any limit.
        plain, recorded = make(max_inventory=10), tm.RecordRegret(make(max_inventory=10))
        yield Job(f"999 steps of {copies} {name}", stepping(plain, 999), peer=True)
        yield Job("the same under RecordRegret", stepping(recorded, 999))


def imitating_h2(env: gym.Env) -> Any:
    """Return a MaskablePPO fitted to H2's actions, so that it holds stock as a trained one does."""
    import torch
    from sb3_contrib import MaskablePPO

    rows = []
    for episode in range(100):
        observation, info = env.reset(seed=episode)
        teacher = tm.baselines.H2(env.unwrapped.problem)
        for _ in range(200):
            action = teacher.predict(env.unwrapped.get_state()["stock"])[0]
            rows.append((observation, action, info["action_mask"] != 0))
            observation, *_, info = env.step(action)
    columns = [torch.tensor(np.array(column)) for column in zip(*rows, strict=True)]
    model = MaskablePPO("MlpPolicy", env, seed=0, policy_kwargs={"activation_fn": torch.nn.ReLU})
    optimiser = torch.optim.Adam(model.policy.parameters(), 3e-3)
    for batch in torch.randint(len(rows), (2000, 256)):
        optimiser.zero_grad()
        _, log_probabilities, _ = model.policy.evaluate_actions(*(c[batch] for c in columns))
        log_probabilities.mean().neg().backward()
        optimiser.step()
    return model


@case(rounds=1)
def suite() -> Iterator[Job]:
    """evaluate_suite on mixed4-test: the README's example, and an SB3 network."""

    def largest_piles(observation: dict) -> int:
        stock = observation["stock"]
        return 1 + 4 * stock.argmax() + stock.argmin() if stock.max() > 3 else 0

    def gains(policy: Any, env: gym.Env, problems: Any) -> list[float]:
        return [each.gain for each in tm.evaluate_suite(policy, env, problems).evaluations]

    # On some problems the network hoards, so its stock is limited. The optima for that limit are
    # found beforehand. Version 0 flattens to the same inputs in every commit.
    warnings.simplefilter("ignore", tm.LimitWarning)
    flat = gym.wrappers.FlattenObservation(gym.make("TypeMatingSuite-v0", max_inventory=20))
    tm.evaluate_suite(tm.baselines.Immediate, "mixed4-test", max_inventory=20)
    for title, policy, env in (
        ("the README's example", largest_piles, gym.make(SUITE_ID)),
        ("MaskablePPO, max_inventory=20", imitating_h2(flat), flat),
    ):
        gains(policy, env, tm.suite("mixed4-validation")[:3])
        yield Job(title, partial(gains, policy, env, "mixed4-test"))


@case(rounds=3)
def values() -> Iterator[Job]:
    """diagnose against evaluate, and collect against stepping, on case11."""
    env, copies = gym.make(IDS[0], max_inventory=20), 1000
    model, policy = imitating_h2(env), tm.baselines.EpsilonGreedy(tm.baselines.H2("case11"), 0.1)
    envs = gym.make_vec(IDS[0], copies)

    def play(steps: int) -> None:
        stocks, _ = envs.reset(seed=0)
        for _ in range(steps // copies):
            stocks, *_ = envs.step(policy.predict(stocks)[0])

    def collect(steps: int) -> None:
        tm.collect(policy, envs, steps)

    tm.evaluate(model, env), tm.diagnose(model, env), play(copies), collect(copies)
    yield Job("evaluate a MaskablePPO", lambda: [tm.evaluate(model, env).gain], peer=True)
    yield Job("diagnose it", lambda: [tm.diagnose(model, env).gap])
    yield Job("1M steps of epsilon-greedy H2", partial(play, 10**6), peer=True)
    yield Job("collect as many", partial(collect, 10**6))


def command(line: str, **environment: str) -> None:
    """Run a ``typemating`` command in a new process and an empty folder."""
    program, env = [sys.executable, "-m", "gym_typemating", *line.split()], os.environ | environment
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(program, cwd=folder, env=env, check=True, capture_output=True)


@case(rounds=1)
def waits() -> Iterator[Job]:
    """Commands in a new process: the first run with empty caches, and a later one."""
    cache = Path(os.environ["TYPEMATING_CACHE_DIR"]) / "run"
    run = partial(command, NUMBA_CACHE_DIR=f"{cache}/compiled", TYPEMATING_CACHE_DIR=str(cache))
    empty_caches = partial(shutil.rmtree, cache, ignore_errors=True)
    # pip compiles the bytecode as it installs.
    for part in (tm, tm.agents, tm.baselines):
        compileall.compile_dir(Path(part.__file__).parent, quiet=1)
    # Nothing is shipped for this holding cost, so it stands for a problem of the user's own.
    for line in ("compare case11", "compare case11 --holding-cost 0.07"):
        yield Job(f"{line}, first", partial(run, line), before=empty_caches)
        yield Job(f"{line}, later", partial(run, line))


@case(rounds=3)
def commands() -> Iterator[Job]:
    """Every command in a new process, once it has been run before."""
    cache = Path(os.environ["TYPEMATING_CACHE_DIR"])
    sizes = np.random.default_rng(0).normal(size=(50_000, 2))
    np.savetxt(cache / "log.csv", sizes, "%.3f", ",", header="left,right", comments="")
    tolerance = "--bins 3 --family tolerance --best 10 --slope 2 --holding-cost 0.05"
    for line in (
        "problems",
        f"create --arrivals {cache}/log.csv {tolerance} --out rings.toml",
        "solve case11",
        "bound case11 --quick",
        "compare mixed4-test",
        "compare case11 --policy h2 --method simulated",
        "plot regions case11 --out regions.png",
        "train dqn case11 --steps 20000",
        "benchmark case11 --workers 1 --out results",
    ):
        command(line)
        yield Job(" ".join(line.split()[:2]), partial(command, line))
