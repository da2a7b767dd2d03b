"""What a user's wrappers show of given stocks, outside any episode."""

from typing import Any

import numpy as np

from gym_typemating.integrations.batch_observations import batch_observer, can_observe_batches
from gym_typemating.integrations.nested_arrays import map_arrays, stack
from gym_typemating.integrations.recording_env import EnvCloner
from gym_typemating.integrations.wrapped_rollout import WrappedRollout
from gym_typemating.model.masks import legal_actions


def observe_stocks(cloner: EnvCloner, stocks: np.ndarray) -> tuple[Any, np.ndarray]:
    """Return the observation and the action mask that the wrappers give at each stock."""
    if can_observe_batches(cloner.stack):
        masks = legal_actions(stocks, cloner.max_inventory, cloner.problem)
        return batch_observer(cloner.stack, cloner.problem)(stocks, masks), masks
    rollout, shown = WrappedRollout(cloner, 1), []
    distinct, rows = np.unique(stocks, axis=0, return_inverse=True)
    for stock in distinct:
        rollout.reset(stock[None], [0])
        shown.append(map_arrays(np.array, (rollout.observations[0], rollout.masks(True)[0])))
    return map_arrays(lambda array: array[rows.ravel()], stack(shown))
