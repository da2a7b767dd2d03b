"""Critics: what each kind estimates, in which units, and its value at any stock.

=====================  ==========================  ===============================================
agent                  its value of a state        what that estimates
=====================  ==========================  ===============================================
PPO, A2C and the like  the value network's         V of the policy as it samples
DQN, QR-DQN            the highest Q               V of the greedy policy
our own                as above                    the same, up to a constant: they centre errors
=====================  ==========================  ===============================================
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gym_typemating.evaluation.sources import Player
from gym_typemating.evaluation.values_result import Values
from gym_typemating.integrations.libraries import is_a, wrappers_of
from gym_typemating.integrations.resolution import ResolvedPolicy, training_stack
from gym_typemating.integrations.reward_form import RewardForm, reward_form
from gym_typemating.integrations.stock_observations import observe_stocks
from gym_typemating.integrations.torch_modules import evaluation_mode
from gym_typemating.integrations.training_checks import warn
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.stocks import stocks_of

Critic = Callable[[Any, np.ndarray], Any]
"""A function from a batch of observations, and their masks, to their values."""
Q_LEARNERS = "stable_baselines3.DQN", "sb3_contrib.QRDQN"
_ON_POLICY = "stable_baselines3.OnPolicyAlgorithm"


def _sb3_values(policy: Any, observations: Any, masks: np.ndarray) -> Any:
    tensors = policy.obs_to_tensor(observations)[0]
    with evaluation_mode(policy):
        if is_a(policy, "gym_typemating.MaskedPolicy"):
            return policy.state_values(tensors, masks)
        if hasattr(policy, "predict_values"):
            return policy.predict_values(tensors).cpu()
        if hasattr(policy, "quantile_net"):
            return policy.quantile_net(tensors).mean(dim=1).amax(dim=1).cpu()
        return policy.q_net(tensors).amax(dim=1).cpu()


def model_critic(model: Any, discount: float | None, rule: str) -> Critic:
    """Return an SB3 algorithm's critic.

    Raises:
        ValueError: Unless it has one that estimates the values at this discount and mating rule.
    """
    if not is_a(model, _ON_POLICY, *Q_LEARNERS):
        raise ValueError("only a Stable-Baselines3 model supplies its own")
    if model.gamma != (1 if discount is None else discount):
        raise ValueError(f"it was trained at discount {model.gamma}")
    per_period = rule == "one" or is_a(model, "gym_typemating.UndiscountedAlgorithm")
    if discount is None and not per_period:
        raise ValueError('it averages over steps, which under matings="any" are not periods')
    return partial(_sb3_values, model.policy)


def training_reward(model: Any, given: Any, player: Player) -> RewardForm:
    """Return the reward that an agent learns from, as any ``VecNormalize`` now scales it.

    That is the reward of an SB3 model's own environment, or else of the ``given`` wrapper stack.

    Raises:
        ValueError: If it is unknown, or is not the profit or the loss, scaled and shifted.
    """
    with suppress(ValueError):
        # A model that has stepped in its environment was trained there. A loaded one has not.
        if (own := training_stack(model)) and (given is None or model._last_obs is not None):
            given = own
    form = reward_form(given, player.problem, player.settings, normalised=True)
    outer = wrappers_of(given and given.given_vector)
    scaler = next((each for each in outer if is_a(each, "stable_baselines3.VecNormalize")), None)
    # An on-policy model stores a raw observation only if it was trained under VecNormalize.
    if scaler is None and not (is_a(model, _ON_POLICY) and model._last_original_obs is not None):
        return form
    if scaler is None or scaler.ret_rms.count < 1 <= getattr(model, "num_timesteps", 0):
        raise ValueError("its units are unknown without the VecNormalize of its training")
    if not scaler.norm_reward:
        if not scaler.training:
            warn("the critic is taken to be unscaled; set norm_reward as it was in training")
        return form
    mean = scaler.ret_rms.mean if getattr(scaler, "centred", False) else 0.0
    deviation = np.sqrt(scaler.ret_rms.var + scaler.epsilon)
    form = RewardForm(*np.divide(form._replace(constant=form.constant - mean), deviation))
    # A period's profit holds at most a mating and two matches.
    extremes = form.of(3 * player.problem.values, np.ptp(player.problem.values), 1)
    if scaler.ret_rms.count > 1 and np.abs(extremes).max() > scaler.clip_reward:
        warn("VecNormalize may clip rewards, which the true values do not; raise its clip_reward")
    return form


def _shown(player: Player, observations: np.ndarray) -> tuple[Any, np.ndarray]:
    """Return these observations of the stock, and their masks, as the policy gets them."""
    policy, problem, settings, _ = player
    stocks = stocks_of(problem, observations)
    if isinstance(policy, ResolvedPolicy):
        return observe_stocks(policy.cloner.for_problem(problem), stocks)
    return observations, legal_actions(stocks, settings.max_inventory, problem)


def compare(critic: Critic, player: Player, truth: Values, centred: bool) -> dict[str, Any]:
    """Return the fields of ``Diagnosis`` that set a critic against the true values.

    ``centred`` says that the critic is defined only up to a constant.
    """
    occurs = truth.occupancy > 0
    weights, true = truth.occupancy[occurs], truth.v[occurs]
    estimates = np.asarray(critic(*_shown(player, truth.states[occurs])), dtype=float).ravel()
    if len(estimates) != len(true) or not np.isfinite(estimates).all():
        raise ValueError("the critic does not give one finite number for each observation")
    bias, mean = float(weights @ (estimates - true)), float(weights @ true)
    error = float(weights @ (estimates - true - bias) ** 2) ** 0.5
    deviation = float(weights @ (true - mean) ** 2) ** 0.5
    return {
        "critic_note": f"the truth has mean {mean:z,.4f} and deviation {deviation:,.4f}",
        "critic_bias": None if centred or truth.discount is None else bias,
        "critic_error": error,
        "explained_variance": 1 - (error / deviation) ** 2 if deviation > 1e-12 else None,
        "critic_points": np.column_stack([true, estimates, weights]),
    }
