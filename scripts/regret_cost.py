"""What RecordRegret costs: time added to a step, and memory over many new problems.

    python scripts/regret_cost.py time
    python scripts/regret_cost.py memory [--episodes N]

The time is the median ratio of CPU times with and without the wrapper, from alternating rounds on
the same random legal actions, after a first round has solved every stock that they reach.
"""

import argparse
import resource
import statistics
import time
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from gym_typemating import RecordRegret

ROUNDS, STEPS = 41, 999
SUITE = "TypeMatingSuite-v0"
ENVIRONMENTS = {
    "TypeMating-v1": partial(gym.make, "TypeMating-v1"),
    "TypeMatingPlant-v0, timed2": partial(gym.make, "TypeMatingPlant-v0", problem="timed2"),
    SUITE: partial(gym.make, SUITE, knows="values"),
    **{
        f"{name}, {count} in a vector": partial(gym.make_vec, name, count)
        for name in ("TypeMating-v1", SUITE)
        for count in (8, 64, 1024)
    },
}


def random_legal_action(mask: np.ndarray, rng: np.random.Generator) -> Any:
    return (mask * rng.random(mask.shape)).argmax(axis=-1)


def seconds(env: Any, actions: list[Any]) -> float:
    env.reset(seed=0)
    started = time.process_time()
    for action in actions:
        env.step(action)
    return time.process_time() - started


def print_times() -> None:
    for label, make in ENVIRONMENTS.items():
        plain, recorded, rng = make(), RecordRegret(make()), np.random.default_rng(0)
        actions, info = [], recorded.reset(seed=0)[1]
        for _ in range(STEPS):
            actions.append(random_legal_action(info["action_mask"], rng))
            info = recorded.step(actions[-1])[4]
        rounds = [(seconds(plain, actions), seconds(recorded, actions)) for _ in range(ROUNDS)]
        step = 1e6 * statistics.median(without for without, _ in rounds) / STEPS
        ratio = statistics.median(with_it / without for without, with_it in rounds)
        print(f"{label}: {step:.1f} µs a step, {ratio - 1:+.0%} with RecordRegret", flush=True)


def print_memory(episodes: int) -> None:
    env, rng = RecordRegret(gym.make(SUITE, max_episode_steps=100)), np.random.default_rng(0)
    for episode in range(1, episodes + 1):
        info, truncated = env.reset(options={"problem": episode})[1], False
        while not truncated:
            *_, truncated, info = env.step(random_legal_action(info["action_mask"], rng))
        if episode == 1 or episode % max(episodes // 10, 1) == 0:
            # Linux reports kilobytes.
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{episode:,} episodes: peak {peak:.0f} MB, {time.process_time():.0f} s", flush=True
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["time", "memory"])
    parser.add_argument("--episodes", type=int, default=10_000)
    chosen = parser.parse_args()
    if chosen.part == "time":
        print_times()
    else:
        print_memory(chosen.episodes)


if __name__ == "__main__":
    main()
