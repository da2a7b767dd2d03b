"""Time the JAX environments beside gymnax's CartPole, in one process on one CPU core.

    pip install ".[jax]" && python scripts/jax_speed.py

Each environment runs 1,024 copies on random actions, in rollouts of 125 steps under ``lax.scan``.
A rollout returns every observation, reward, flag and action mask, so XLA must compute them all.
Splitting the keys and the automatic resets are timed too, and compiling is not. Each figure is the
median CPU time of alternating rounds. The exit status is 1 if the target is missed.
"""

import os
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

os.environ["JAX_PLATFORMS"] = "cpu"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import gymnax
import jax
import numpy as np

from gym_typemating.jax import make

COPIES, ROLLOUT_STEPS, ROUNDS = 1024, 125, 5
# One round is a whole episode of ours, so it includes a truncation.
ROLLOUTS = 8
PEER, TARGET_ROW, TARGET = "gymnax CartPole-v1", "4 types", 1.5


def stepping(env: Any, params: Any) -> Callable[[], None]:
    """Compile a rollout, and return a function that plays one round of them."""

    def step_one(key: jax.Array, state: Any, action: jax.Array, params: Any) -> tuple:
        observation, state, reward, terminated, truncated, _ = env.step(key, state, action, params)
        mask = env.action_mask(state, params) if hasattr(env, "action_mask") else None
        return state, (observation, reward, terminated, truncated, mask)

    @jax.jit
    def rollout(key: jax.Array, states: Any, actions: jax.Array, params: Any) -> tuple:
        def step_all(states: Any, inputs: tuple) -> tuple:
            keys = jax.random.split(inputs[0], COPIES)
            return jax.vmap(step_one, (0, 0, 0, None))(keys, states, inputs[1], params)

        return jax.lax.scan(step_all, states, (jax.random.split(key, ROLLOUT_STEPS), actions))

    reset_key, *keys = jax.random.split(jax.random.key(0), 1 + ROLLOUTS)
    _, first = jax.vmap(env.reset, (0, None))(jax.random.split(reset_key, COPIES), params)
    shape = ROLLOUTS, ROLLOUT_STEPS, COPIES
    actions = jax.device_put(list(np.random.default_rng(0).integers(env.num_actions, size=shape)))

    def play_round() -> None:
        states = first
        for key, chosen in zip(keys, actions, strict=True):
            states, _ = jax.block_until_ready(rollout(key, states, chosen, params))

    play_round()
    return play_round


def main() -> int:
    """Print each environment's speed, and return 1 if the target is missed."""
    rounds = {
        PEER: stepping(*gymnax.make("CartPole-v1")),
        TARGET_ROW: stepping(*make("TypeMating4-v1")),
        # The slowest case: in every step some copy has its masked wait replaced by a mating.
        "4 types, max_inventory=1": stepping(*make("TypeMating4-v1", max_inventory=1)),
        "16 types": stepping(*make("TypeMating16-v1")),
        "suite mixed4-train": stepping(*make("TypeMatingSuite-v0")),
    }
    seconds: dict[str, list[float]] = {name: [] for name in rounds}
    for _ in range(ROUNDS):
        for name, play_round in rounds.items():
            start = time.process_time()
            play_round()
            seconds[name].append(time.process_time() - start)
    steps = COPIES * ROLLOUT_STEPS * ROLLOUTS
    rates = {name: steps / statistics.median(taken) for name, taken in seconds.items()}
    for name, rate in rates.items():
        target = f" (target {TARGET})" if name == TARGET_ROW else ""
        print(f"{name:<26}{rate / 1e6:6.1f} M steps/s {rate / rates[PEER]:6.2f} x CartPole{target}")
    return int(rates[TARGET_ROW] < TARGET * rates[PEER])


if __name__ == "__main__":
    sys.exit(main())
