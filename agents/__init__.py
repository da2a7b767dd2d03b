"""PPO and DQN agents. Loading one needs no torch; training needs the ``train`` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gym_typemating.agents.registry import LEARNERS, import_class

if TYPE_CHECKING:
    from gym_typemating.agents.dqn import AfterstateDQN as AfterstateDQN
    from gym_typemating.agents.general_dqn import GeneralDQN as GeneralDQN
    from gym_typemating.agents.general_ppo import GeneralPPO as GeneralPPO
    from gym_typemating.agents.masked_dqn import MaskedDQN as MaskedDQN
    from gym_typemating.agents.plain_dqn import PlainDQN as PlainDQN
    from gym_typemating.agents.plain_ppo import PlainPPO as PlainPPO
    from gym_typemating.agents.ppo import AfterstatePPO as AfterstatePPO
    from gym_typemating.agents.sb3.vec_env import TypeMatingVecEnv as TypeMatingVecEnv
    from gym_typemating.agents.stored.loading import load
    from gym_typemating.agents.training.callbacks import GainCallback as GainCallback
    from gym_typemating.agents.training.regret_callback import RegretCallback as RegretCallback
    from gym_typemating.agents.training.run import Run, train

__all__ = ["Run", "load", "train"]

# Each name is imported when it is first used: these need numba, and the classes torch too.
_LAZY_NAMES = {"load": ".stored.loading", "Run": ".training.run", "train": ".training.run"}
_LAZY_CLASSES = (
    ".sb3.vec_env:TypeMatingVecEnv",
    ".training.callbacks:GainCallback",
    ".training.regret_callback:RegretCallback",
    *(row.sb3_class for row in LEARNERS.values() if row.sb3_class.startswith(".")),
)


def __getattr__(name: str) -> Any:
    if name in _LAZY_NAMES:
        return getattr(import_module(_LAZY_NAMES[name], __name__), name)
    for location in _LAZY_CLASSES:
        if location.endswith(f":{name}"):
            return import_class(location)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
