"""PPO and DQN agents. Loading one needs no torch; training needs the ``train`` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gym_typemating.agents.stored.loading import load
from gym_typemating.agents.training.run import Run, require_training_extra, train

if TYPE_CHECKING:
    from gym_typemating.agents.dqn import AfterstateDQN as AfterstateDQN
    from gym_typemating.agents.masked_dqn import MaskedDQN as MaskedDQN
    from gym_typemating.agents.plain_dqn import PlainDQN as PlainDQN
    from gym_typemating.agents.plain_ppo import PlainPPO as PlainPPO
    from gym_typemating.agents.ppo import AfterstatePPO as AfterstatePPO
    from gym_typemating.agents.sb3.callbacks import GainCallback as GainCallback
    from gym_typemating.agents.sb3.vec_env import TypeMatingVecEnv as TypeMatingVecEnv

__all__ = ["Run", "load", "train"]
_NEED_TORCH = {
    "AfterstateDQN": "dqn",
    "AfterstatePPO": "ppo",
    "GainCallback": "sb3.callbacks",
    "MaskedDQN": "masked_dqn",
    "PlainDQN": "plain_dqn",
    "PlainPPO": "plain_ppo",
    "TypeMatingVecEnv": "sb3.vec_env",
}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_training_extra()
    return getattr(import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
