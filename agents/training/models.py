"""From a recipe to a Stable-Baselines3 model, and from the model to plain arrays."""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO

from gym_typemating.agents.dqn import AfterstateDQN
from gym_typemating.agents.masked_dqn import MaskedDQN
from gym_typemating.agents.ppo import AfterstatePPO
from gym_typemating.agents.training.recipes import Recipe
from gym_typemating.agents.vec_env import TypeMatingVecEnv
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.model.problem import Problem

_CLASSES: dict[tuple[str, str], Any] = {
    ("tuned", "dqn"): AfterstateDQN,
    ("tuned", "ppo"): AfterstatePPO,
    ("mlp", "dqn"): MaskedDQN,
    ("mlp", "ppo"): MaskablePPO,
}


def make_model(recipe: Recipe, problem: Problem, seed: int, **env_options: Any) -> Any:
    """A seeded model, on training arrivals that no other seed and no evaluation shares."""
    tuned = recipe.name == "tuned"
    env = TypeMatingVecEnv(problem, recipe.n_envs, "loss" if tuned else "profit", **env_options)
    arguments = dict(recipe.model)
    if (rate := recipe.learning_rate) is not None:
        arguments["learning_rate"] = lambda remaining: rate * max(remaining, 1e-4)
    model = _CLASSES[recipe.name, recipe.algorithm](
        "AfterstatePolicy" if tuned else "MlpPolicy",
        env,
        policy_kwargs={**recipe.policy, **({"problem": problem} if tuned else {})},
        seed=seed,
        device="cpu",
        **arguments,
    )
    env.seed(int(generator(Purpose.TRAINING, seed).integers(2**63)))
    return model


def export(model: Any) -> tuple[str, dict[str, np.ndarray]]:
    """The kind of network that chooses the model's actions, and its arrays."""
    if isinstance(model, AfterstateDQN | AfterstatePPO):
        policy: Any = model.policy
        weights = (policy.q_net if isinstance(model, AfterstateDQN) else policy.actor).weights()
        symmetric = (weights.quadratic + weights.quadratic.T) / 2
        return "afterstate", weights._replace(quadratic=symmetric)._asdict()
    if isinstance(model, MaskedDQN):
        network, modules = "mlp-relu", list(model.q_net.q_net)
    else:
        network = "mlp-tanh"
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return network, {
        f"{name}{depth}": getattr(layer, name).detach().numpy().copy()
        for depth, layer in enumerate(layers)
        for name in ("weight", "bias")
    }
