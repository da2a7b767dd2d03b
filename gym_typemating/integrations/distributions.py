"""Action probabilities: reading them from Stable-Baselines3's models, and checking a user's.

The actions of a ``MultiDiscrete`` space are numbered in row-major order.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_typemating.integrations.libraries import defined_in, is_a
from gym_typemating.integrations.nested_arrays import map_arrays
from gym_typemating.integrations.torch_modules import best_allowed, evaluation_mode

TOLERANCE = 1e-4
"""How far probabilities, which a network gives in single precision, may be from exact."""
# The classes whose predict and _predict are known. A subclass that replaces one is not.
_EXPLORING = {"DQN", "QRDQN", "MaskedDQN", "PlainDQN"}
_DELEGATING = {"BaseAlgorithm", "MaskablePPO"}
_ACTOR_CRITICS = {"ActorCriticPolicy", "MaskableActorCriticPolicy"}
_SAMPLING = _ACTOR_CRITICS | {"SoftmaxCostPolicy"}
_CATEGORICAL = {"CategoricalDistribution", "MaskableCategoricalDistribution"}


def _epsilon_greedy(model: Any, observations: Any, **extras: Any) -> np.ndarray:
    greedy = model.predict(observations, **extras | {"deterministic": True})[0]
    explored = extras.get("action_masks", np.ones((len(greedy), model.action_space.n)))
    if hasattr(model, "exploration_probabilities"):
        explored = model.exploration_probabilities(observations)
    probabilities = model.exploration_rate * explored / explored.sum(axis=1, keepdims=True)
    probabilities[np.arange(len(greedy)), greedy] += 1 - model.exploration_rate
    return probabilities


def _distribution(policy: Any, observations: Any, **extras: Any) -> Any:
    masks = [extras["action_masks"]] if "action_masks" in extras else []
    with evaluation_mode(policy):
        found = policy.get_distribution(policy.obs_to_tensor(observations)[0], *masks)
    parts = getattr(found, "distributions", None) or getattr(found, "distribution", found)
    factors = [part.probs for part in (parts if isinstance(parts, list) else [parts])]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).flatten(1), factors)


def sb3_probabilities(model: Any) -> Callable[..., Any] | None:
    """Return a function like ``model.predict`` that gives the probabilities with which it draws.

    Return None if they are not known: for a recurrent model, continuous actions, or other methods.
    """
    predict = defined_in(model, "predict")
    if predict in _EXPLORING:
        return partial(_epsilon_greedy, model)
    policy = model.policy if predict in _DELEGATING else model
    methods = {defined_in(policy, "predict"), defined_in(policy, "_predict")}
    known = methods - {"BasePolicy", "MaskedPolicy"} <= _SAMPLING and methods & _SAMPLING
    if known and isinstance(policy.action_space, spaces.Discrete | spaces.MultiDiscrete):
        return partial(_distribution, policy)
    return None


def _highest_logit(policy: Any, device: Any, observations: Any, **extras: Any) -> np.ndarray:
    import torch
    from stable_baselines3.common.policies import BaseModel

    if policy.training:
        policy.set_training_mode(False)
    with torch.no_grad():
        given = map_arrays(partial(torch.as_tensor, device=device), observations)
        features = BaseModel.extract_features(policy, given, policy.pi_features_extractor)
        logits = policy.action_net(policy.mlp_extractor.forward_actor(features))
    return best_allowed(type(policy).__name__, logits, extras.get("action_masks", True))


def sb3_greedy(model: Any) -> Callable[..., Any] | None:
    """Return a faster ``predict`` for SB3's own actor-critics, if deterministic; else None.

    Theirs spends most of its time in building a distribution, only to take the mode.
    """
    policy = getattr(sb3_probabilities(model), "args", [None])[0]
    methods = "get_distribution", "_get_action_dist_from_latent", "extract_features"
    known = all(defined_in(policy, name) in _ACTOR_CRITICS for name in methods)
    # Only predict transposes an image.
    known = known and not any(is_a(layer, "torch.Conv2d") for layer in policy.modules())
    known = known and defined_in(policy.action_dist, "mode") in _CATEGORICAL
    return partial(_highest_logit, policy, policy.device) if known else None


def numbered_actions(space: Any, numbers: np.ndarray) -> Any:
    """Return the members of a ``Discrete`` or ``MultiDiscrete`` space that have these numbers."""
    if isinstance(space, spaces.Discrete):
        return numbers + space.start
    return np.transpose(np.unravel_index(numbers, space.nvec)) + space.start


def checked_probabilities(name: str, answer: Any, count: int, space: Any) -> np.ndarray:
    """Return a policy's answer as ``count`` rows of probabilities, or raise ValueError."""
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        raise ValueError(f"probabilities=True needs discrete actions, not {space}")
    size = space.n if isinstance(space, spaces.Discrete) else space.nvec.prod()
    rows = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
    if rows.dtype.kind not in "biuf" or rows.size != count * size or 1 < count != len(rows):
        raise ValueError(
            f"policy {name} returned {answer!r:.80}, but under probabilities=True it must return "
            f"a probability for each of the {size} actions" + f", in {count} rows" * (count > 1)
        )
    rows = rows.reshape(count, size).astype(float)
    sums = rows.sum(axis=1, keepdims=True)
    for fault, wrong in (
        ("are NaN", np.isnan(rows)),
        ("are negative", rows < 0),
        ("do not sum to 1", abs(sums - 1) > TOLERANCE),
    ):
        if wrong.any():
            row = rows[wrong.nonzero()[0][0]].round(5).tolist()
            raise ValueError(f"policy {name} returned probabilities that {fault}: {row!r:.200}")
    return rows / sums
