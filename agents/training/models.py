"""From a recipe to a Stable-Baselines3 model, and from the model to plain arrays."""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO

from gym_typemating.agents.dqn import AfterstateDQN
from gym_typemating.agents.masked_dqn import MaskedDQN
from gym_typemating.agents.plain_dqn import PlainDQN
from gym_typemating.agents.plain_ppo import PlainPPO
from gym_typemating.agents.ppo import AfterstatePPO
from gym_typemating.agents.sb3.vec_env import TypeMatingVecEnv
from gym_typemating.agents.training.recipes import Recipe
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.model.problem import Problem

_CLASSES: dict[tuple[str, str], Any] = {
    ("tuned", "dqn"): AfterstateDQN,
    ("tuned", "ppo"): AfterstatePPO,
    ("plain", "dqn"): PlainDQN,
    ("plain", "ppo"): PlainPPO,
    ("mlp", "dqn"): MaskedDQN,
    ("mlp", "ppo"): MaskablePPO,
}
_POLICIES = {"tuned": "AfterstatePolicy", "plain": "PlainPolicy", "mlp": "MlpPolicy"}


def make_model(recipe: Recipe, problem: Problem, seed: int, **env_options: Any) -> Any:
    """A seeded model, on training arrivals that no other seed and no evaluation shares."""
    tuned = recipe.name == "tuned"
    env = TypeMatingVecEnv(problem, recipe.n_envs, "loss" if tuned else "profit", **env_options)
    arguments = dict(recipe.model)
    if (rate := recipe.learning_rate) is not None:
        power = arguments.pop("decay", 1)
        arguments["learning_rate"] = lambda remaining: rate * max(remaining, 1e-4) ** power
    model = _CLASSES[recipe.name, recipe.algorithm](
        _POLICIES[recipe.name],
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
    if isinstance(model, PlainDQN):
        return "plain", model.policy.q_net.arrays()
    if isinstance(model, PlainPPO):
        return "plain", model.policy.actor.arrays()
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
