"""PPO settings for RL Baselines3 Zoo: pass ``--conf-file gym_typemating.agents.zoo``.

The zoo's PPO does not mask, so the environment treats a masked action as waiting. It sees the raw
observation and reward, and is told nothing of the problem.
"""

_PPO = {
    "policy": "MlpPolicy",
    "n_envs": 8,
    "n_steps": 256,
    "batch_size": 256,
    "n_epochs": 6,
    "gamma": 0.99,
    "gae_lambda": 0.95,
    "learning_rate": "lin_0.0006",
    "normalize": {"norm_obs": False, "norm_reward": True},
}
# Users' programs give models of the -v0 ids the scaled observation, so these wrappers must stay.
_PPO_V0 = {
    "policy": "MlpPolicy",
    "env_wrapper": [
        {"gym_typemating.wrappers.LossReward": {"centred": True}},
        "gym_typemating.wrappers.ScaleObservation",
    ],
    "n_envs": 16,
    "n_steps": 128,
    "batch_size": 256,
    "n_epochs": 4,
    "gamma": 0.98,
    "gae_lambda": 0.8,
    "learning_rate": "lin_0.001",
}

hyperparams = {
    "TypeMating-v1": {**_PPO, "n_timesteps": 400_000},
    "TypeMating4-v1": {**_PPO, "n_timesteps": 400_000},
    "TypeMating16-v1": {**_PPO, "n_timesteps": 5_000_000},
    "TypeMating-v0": {**_PPO_V0, "n_timesteps": 1_000_000},
    "TypeMating4-v0": {**_PPO_V0, "n_timesteps": 1_000_000},
    "TypeMating16-v0": {**_PPO_V0, "n_timesteps": 5_000_000},
}
