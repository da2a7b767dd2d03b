"""Building a Stable-Baselines3 model from a recipe, and exporting its network as arrays."""

import warnings
from typing import Any

import numpy as np
import torch

from gym_typemating.agents.registry import LEARNERS, import_class, learner_for
from gym_typemating.agents.sb3.normalisation import Normalise
from gym_typemating.agents.sb3.vec_env import TypeMatingVecEnv
from gym_typemating.agents.training.recipes import Recipe
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import Suite


def make_model(recipe: Recipe, problem: Problem | Suite, seed: int, **env_options: Any) -> Any:
    """Build a seeded model, on training arrivals that no other seed and no evaluation shares."""
    learner = learner_for(recipe.algorithm, recipe.name)
    arguments, policy_kwargs, alias = dict(recipe.model), dict(recipe.policy), learner.policy_alias
    if "episode_steps" in arguments:
        env_options = {"max_episode_steps": arguments.pop("episode_steps")} | env_options
    if isinstance(problem, Suite) and alias == "MlpPolicy":
        alias = "MultiInputPolicy"
    played = [problem] if learner.general and isinstance(problem, Problem) else problem
    if learner.general and env_options.pop("matings", None) == "any":
        message = 'the general recipe learns under matings="one" only; it is scored under "any"'
        warnings.warn(message, stacklevel=2)
    env: Any = TypeMatingVecEnv(played, recipe.n_envs, learner.reward, **env_options)
    if "normalise" in arguments:
        env = Normalise(env, arguments["gamma"], **arguments.pop("normalise"))
    if learner.network == "mlp-relu":
        policy_kwargs["activation_fn"] = torch.nn.ReLU
    if (rate := recipe.learning_rate) is not None:
        power = arguments.pop("decay", 1)
        arguments["learning_rate"] = lambda remaining: rate * max(remaining, 1e-4) ** power
    if learner.network == "afterstate":
        policy_kwargs |= {"problem": problem, "matings": env_options.get("matings")}
    model = import_class(learner.sb3_class)(
        alias, env, policy_kwargs=policy_kwargs, seed=seed, device="cpu", **arguments
    )
    env.seed(int(generator(Purpose.TRAINING, seed).integers(2**63)))
    return model


def export(model: Any) -> tuple[str, dict[str, np.ndarray]]:
    """Return the kind of network that chooses a registered learner's actions, and its arrays.

    A learner's class gives its arrays by a method ``export_arrays``, unless it is SB3's own MLP.
    """
    if not hasattr(model, "export_arrays"):
        return f"mlp-{model.policy.activation_fn.__name__.lower()}", _mlp_arrays(model)
    networks = {import_class(row.sb3_class): row.network for row in LEARNERS.values()}
    network = next(networks[kind] for kind in type(model).__mro__ if kind in networks)
    return network, model.export_arrays()


def _mlp_arrays(model: Any) -> dict[str, np.ndarray]:
    """Return the weights and biases of a DQN's Q-network or a PPO's actor, layer by layer."""
    if hasattr(model, "q_net"):
        modules = list(model.q_net.q_net)
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    arrays = {
        f"{name}{depth}": getattr(layer, name).detach().numpy().copy()
        for depth, layer in enumerate(layers)
        for name in ("weight", "bias")
    }
    if isinstance(model.env, Normalise):
        arrays["weight0"], arrays["bias0"] = model.env.absorb(arrays["weight0"], arrays["bias0"])
    return arrays
