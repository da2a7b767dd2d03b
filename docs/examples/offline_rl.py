"""Train d3rlpy's discrete CQL and FQE on logged data, and set both beside the exact values.

pip install d3rlpy      # it pins Gymnasium 1.0, so give it an environment of its own
python docs/examples/offline_rl.py [GRADIENT_STEPS [SEED]]
"""

import sys

import d3rlpy
import gymnasium as gym
import numpy as np

from gym_typemating import collect, exact_values, optimal_values
from gym_typemating.baselines import EpsilonGreedy
from gym_typemating.wrappers import LossReward

GAMMA = 0.95


def main(gradient_steps: int = 5000, seed: int = 0) -> None:
    env = LossReward(gym.make("TypeMating4-v1", max_inventory=10), centred=True)
    behaviour = EpsilonGreedy("h2", 0.3)
    data = collect(behaviour, env, 100_000, seed=seed)
    keys = "observations", "actions", "rewards", "terminals", "timeouts"
    dataset = d3rlpy.dataset.MDPDataset(*map(data.get, keys), action_size=env.action_space.n)

    d3rlpy.seed(seed)
    network = d3rlpy.models.VectorEncoderFactory([64, 64])
    config = {"gamma": GAMMA, "encoder_factory": network, "batch_size": 64}
    config |= {"learning_rate": 1e-3, "target_update_interval": 50}
    cql = d3rlpy.algos.DiscreteCQLConfig(**config).create()
    fqe = d3rlpy.ope.DiscreteFQE(cql, d3rlpy.ope.FQEConfig(**config))
    quiet = {"logger_adapter": d3rlpy.logging.NoopAdapterFactory(), "show_progress": False}
    for learner in (cql, fqe):
        learner.fit(dataset, gradient_steps, gradient_steps, **quiet)

    truth = exact_values(cql.predict, env, discount=GAMMA, batched=True)
    print(f"behaviour policy: profit {exact_values(behaviour, env).profit:.3f}")
    print(f"CQL's policy: profit {truth.profit:.3f}")
    print(f"optimal at this discount: profit {optimal_values(env, discount=GAMMA).profit:.3f}")
    print(f"optimal: profit {optimal_values(env).profit:.3f}")

    # Each estimate of the value of CQL's policy, at the logged states.
    states = data["observations"][::10]
    v = truth.v[truth.index(states)]
    print(f"exact V: mean {v.mean():.2f}, standard deviation {v.std():.2f}")
    for name, learner in ("CQL", cql), ("FQE", fqe):
        errors = learner.predict_value(states, cql.predict(states)) - v
        print(f"{name}: bias {errors.mean():.2f}, RMS error {np.sqrt(np.mean(errors**2)):.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
