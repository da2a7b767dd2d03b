"""PPO settings for RL Baselines3 Zoo: pass ``--conf-file gym_typemating.agents.zoo``.

The zoo's PPO does not mask, so the environment treats a masked action as waiting. It learns from
the loss-form reward, which is made from the values: its track is ``values``.
"""

_PPO = {
    "policy": "MlpPolicy",
    "env_wrapper": [
        {"gym_typemating.wrappers.LossReward": {"centred": True}},
        "gym_typemating.wrappers.ScaleObservation",
    ],
    "n_envs": 32,
    "n_steps": 128,
    "batch_size": 512,
    "n_epochs": 4,
    "gamma": 0.98,
    "gae_lambda": 0.93,
    "learning_rate": "lin_0.001",
    "ent_coef": 0.02,
    "normalize": {"norm_obs": False, "norm_reward": True},
}
_STEPS = {"TypeMating": 600_000, "TypeMating4": 600_000, "TypeMating16": 5_000_000}

hyperparams = {
    f"{name}-{version}": {**_PPO, "n_timesteps": steps}
    for name, steps in _STEPS.items()
    for version in ("v0", "v1")
}
