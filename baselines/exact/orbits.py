"""Solving one stock for all its images under the problem's symmetries."""

import numpy as np

from gym_typemating.mdp.state_index import StateIndex, keys_of, strides
from gym_typemating.mdp.symmetry import Symmetry
from gym_typemating.model.actions import WAIT


def frames_of(group: list[Symmetry]) -> np.ndarray:
    """Strides that give the key of each image of a stock."""
    return np.array([sign * strides(len(order))[np.argsort(order)] for order, sign in group])


def with_images(
    group: list[Symmetry], stocks: np.ndarray, actions: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Every distinct image of the stocks, with its action and its cost."""
    if len(group) == 1:
        return stocks, actions, costs
    seen, parts, types = StateIndex(len(group) * len(stocks) // 2), [], stocks.shape[1]
    for order, sign in group:
        images = stocks[:, order] * np.int32(sign)
        new, place = seen.add(keys_of(images))[1], np.argsort(order)
        renamed = 1 + (place[:, None] * types + place)
        renamed = np.append(WAIT, renamed if sign > 0 else renamed.T).astype(actions.dtype)
        parts.append((images[new], renamed[actions[new]], costs[new]))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))
