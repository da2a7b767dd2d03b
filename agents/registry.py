"""The table of learners, from which every other list of their names is derived.

To add a learner, write its Stable-Baselines3 class, give it a recipe in ``training/recipes.toml``,
and add a row to :data:`LEARNERS`. This module does not import torch.
"""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from gym_typemating.utils.errors import check_choice


@dataclass(frozen=True)
class Learner:
    """An algorithm with a recipe: one kind of agent that ``typemating train`` can make.

    Attributes:
        name: Its name in commands, JSON and :func:`gym_typemating.agents.load`.
        title: Its name in tables and plots.
        knows: What it is told of the problem: ``"nothing"``, ``"values"`` or ``"model"``.
        algorithm: The first argument of ``train``.
        recipe: The ``recipe`` argument of ``train``.
        shipped: Whether the package holds trained weights for some problems.
        sb3_class: Its Stable-Baselines3 class, as ``module:name``. A module that starts with a dot
            is in this package.
        policy_alias: The key of its policy in that class's ``policy_aliases``.
        network: The kind of network that its agent files hold.
        reward: The reward that it trains on: ``"profit"``, the environment's own, or ``"loss"``.
    """

    name: str
    title: str
    knows: str
    algorithm: str
    recipe: str
    shipped: bool
    sb3_class: str
    policy_alias: str
    network: str
    reward: str = "profit"

    @property
    def general(self) -> bool:
        """Whether one trained agent plays any problem of the paper's model."""
        return self.network == "general"


# fmt: off
_ROWS = (
    Learner("dqn", "afterstate DQN", "values", "dqn", "tuned", True,
            ".dqn:AfterstateDQN", "AfterstatePolicy", "afterstate", reward="loss"),
    Learner("ppo", "afterstate PPO", "values", "ppo", "tuned", True,
            ".ppo:AfterstatePPO", "AfterstatePolicy", "afterstate", reward="loss"),
    Learner("dqn-plain", "plain DQN", "nothing", "dqn", "plain", True,
            ".plain_dqn:PlainDQN", "PlainPolicy", "plain"),
    Learner("ppo-plain", "plain PPO", "nothing", "ppo", "plain", True,
            ".plain_ppo:PlainPPO", "PlainPolicy", "plain"),
    Learner("dqn-general", "general DQN", "model", "dqn", "general", True,
            ".general_dqn:GeneralDQN", "GeneralPolicy", "general", reward="loss"),
    Learner("ppo-general", "general PPO", "model", "ppo", "general", True,
            ".general_ppo:GeneralPPO", "GeneralPolicy", "general", reward="loss"),
    Learner("dqn-mlp", "MLP DQN", "nothing", "dqn", "mlp", False,
            ".masked_dqn:MaskedDQN", "MlpPolicy", "mlp-relu"),
    Learner("ppo-mlp", "MLP PPO", "nothing", "ppo", "mlp", False,
            "sb3_contrib:MaskablePPO", "MlpPolicy", "mlp-tanh"),
    Learner("dqn-mlp-tuned", "tuned MLP DQN", "nothing", "dqn", "mlp-tuned", False,
            ".masked_dqn:MaskedDQN", "MlpPolicy", "mlp-relu"),
    Learner("ppo-mlp-tuned", "tuned MLP PPO", "nothing", "ppo", "mlp-tuned", False,
            "sb3_contrib:MaskablePPO", "MlpPolicy", "mlp-relu"),
)
# fmt: on

LEARNERS: dict[str, Learner] = {learner.name: learner for learner in _ROWS}
"""Every learner, by name."""
ALGORITHMS = tuple(dict.fromkeys(learner.algorithm for learner in _ROWS))
RECIPES = tuple(dict.fromkeys(learner.recipe for learner in _ROWS))
SHIPPED = tuple(learner.name for learner in _ROWS if learner.shipped)


def learner_for(algorithm: str, recipe: str) -> Learner:
    """Return the learner with this algorithm and recipe.

    Raises:
        ValueError: If there is none.
    """
    check_choice("algorithm", algorithm, ALGORITHMS)
    by_recipe = {row.recipe: row for row in LEARNERS.values() if row.algorithm == algorithm}
    return by_recipe[check_choice("recipe", recipe, [*by_recipe])]


def default_recipe(on_suite: bool) -> str:
    """Return the recipe that trains on a suite, or on one problem, unless another is asked for."""
    return "general" if on_suite else "tuned"


def require_training_extra() -> None:
    """Check that torch and Stable-Baselines3 are installed.

    Raises:
        ModuleNotFoundError: If one is missing. The message says how to install it.
    """
    for module in ("torch", "stable_baselines3", "sb3_contrib"):
        if find_spec(module) is None:
            raise ModuleNotFoundError(
                f"training needs {module}: install the train extra, as with "
                'pip install ".[train]" in a checkout of gym-typemating'
            )


def import_class(location: str) -> Any:
    """Import a class that needs the ``train`` extra, given as :attr:`Learner.sb3_class` is."""
    require_training_extra()
    module, _, name = location.partition(":")
    return getattr(import_module(module, __package__), name)
