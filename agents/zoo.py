"""PPO settings for RL Baselines3 Zoo: pass ``--conf-file gym_typemating.agents.zoo``.

The zoo's PPO does not mask, so the environment treats a masked action as waiting.
"""

_PPO = {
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
    "TypeMating-v0": {**_PPO, "n_timesteps": 1_000_000},
    "TypeMating4-v0": {**_PPO, "n_timesteps": 1_000_000},
    "TypeMating16-v0": {**_PPO, "n_timesteps": 5_000_000},
}
