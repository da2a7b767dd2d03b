"""Train one agent on a distribution of problems, and print its exact gap on unseen ones.

    python examples/suite.py --steps 500000 --seed 1

Any Stable-Baselines3 model that takes ``Dict`` observations can stand in for ``GeneralDQN``.
"""

import argparse

from gym_typemating import evaluate_suite, suite
from gym_typemating.agents import GeneralDQN, TypeMatingVecEnv

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--steps", type=int, default=500_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--test-problems", type=int, default=200)
arguments = parser.parse_args()

# Each episode draws a new problem, so short episodes show the agent more of them.
env = TypeMatingVecEnv("mixed4-train", n_envs=256, reward="loss", max_episode_steps=256, version=1)
model = GeneralDQN(
    "GeneralPolicy",
    env,
    learning_rate=lambda remaining: 0.003 * max(remaining, 0),
    buffer_size=32_768,
    batch_size=1024,
    train_freq=16,
    gradient_steps=4,
    target_update_interval=4096,
    exploration_initial_eps=0.2,
    exploration_final_eps=0.2,
    seed=arguments.seed,
)
model.learn(arguments.steps)
print(evaluate_suite(model, env, problems=suite("mixed4-test")[: arguments.test_problems]))
