"""Solving one stock of each orbit: the stocks that the problem's symmetries map to each other."""

import numpy as np

from gym_typemating.mdp.state_index import StateIndex, keys_of, strides
from gym_typemating.mdp.symmetry import Symmetry
from gym_typemating.model.actions import WAIT, encode_mating


def orbit_strides_of(group: list[Symmetry]) -> np.ndarray:
    """Return, for each symmetry, the strides that give the key of a stock mapped by it."""
    return np.array([sign * strides(len(order))[np.argsort(order)] for order, sign in group])


def expand_orbits(
    group: list[Symmetry], stocks: np.ndarray, actions: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return every stock in the orbits of ``stocks``, with its action and relative cost."""
    if len(group) == 1:
        return stocks, actions, costs
    seen, parts, types = StateIndex(len(group) * len(stocks) // 2), [], stocks.shape[1]
    for order, sign in group:
        mapped = stocks[:, order] * np.int32(sign)
        new, place = seen.add(keys_of(mapped))[1], np.argsort(order)
        renamed = encode_mating(place[:, None], place, types)
        renamed = np.append(WAIT, renamed if sign > 0 else renamed.T).astype(actions.dtype)
        parts.append((mapped[new], renamed[actions[new]], costs[new]))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))
