"""A policy's actions over a two-dimensional slice of the stocks, for plots of decision regions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gym_typemating.baselines.exact.optimal import Optimal
from gym_typemating.integrations.external_policy import NotStationaryError, playable
from gym_typemating.model.actions import WAIT, decode_action
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import sides_of, stocks_of

MASKED, UNKNOWN = -1, -2


class Plane(NamedTuple):
    """A grid of stocks. Each axis is one type's left minus right halves.

    In a plant a type's number thus serves both sides, and its halves are all on one of them.
    """

    types: list[int]
    """Those on the axes, and then the one that balances them, unless the plant is timed."""
    stocks: np.ndarray
    possible: np.ndarray
    """False past a buffer, and where the side in question has no such type."""


def plane_of(problem: Problem, types: Sequence[int] | None, reach: int) -> Plane:
    """Return the slice in which ``types`` (by default the first ones) vary and the rest are 0."""
    count, sizes = max(problem.values.shape), (1, 2) if problem.timed else (2, 3)
    chosen = list(range(min(count, sizes[1])) if types is None else types)
    if len(chosen) not in sizes or len(set(chosen) & set(range(count))) != len(chosen):
        raise ValueError(
            f"types must be {sizes[0]} or {sizes[1]} different numbers from 0 to {count - 1}, "
            f"not {chosen}"
        )
    line, flat = np.arange(-reach, reach + 1), len(chosen) == sizes[0]
    net = np.zeros((1 if flat else len(line), len(line), count), np.int32)
    net[..., chosen[0]] = line
    if not flat:
        net[..., chosen[1]] = line[:, None]
    if not problem.timed:
        net[..., chosen[-1]] = -net.sum(axis=-1)
    stocks, (rows, columns) = net, problem.values.shape
    if problem.is_plant:
        stocks = np.concatenate([net[..., :rows].clip(min=0), net[..., :columns].clip(max=0)], -1)
    possible = (sides_of(stocks) == sides_of(net)).all(axis=-1)
    if problem.buffers:
        possible &= (sides_of(stocks) <= problem.buffers).all(axis=-1)
    return Plane(chosen, stocks, possible)


def actions_on_plane(
    policy: Any, problem: Problem, plane: Plane, rule: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the policy's mating at each stock of the plane, and the machines that it stops.

    The mating is ``MASKED`` where the policy chooses a masked action, and ``UNKNOWN`` where the
    stock is impossible or was not solved. Stop bits are 0 unless the action ends the period.

    Raises:
        ValueError: If the policy is not deterministic and stationary.
    """
    known = plane.possible.copy()
    if isinstance(policy, Optimal):
        # Beyond the solved stocks it makes some legal mating, which must not be drawn as optimal.
        solved = stocks_of(problem, policy.solution.states)
        solved = solved[~solved[:, ~plane.stocks.any(axis=(0, 1))].any(axis=1)]
        members = set(map(bytes, solved))
        known[known] = [bytes(stock) in members for stock in plane.stocks[known]]
    policy, stocks = playable(policy, problem, MAX_INVENTORY, rule), plane.stocks[known]
    try:
        actions = policy.actions(stocks.copy())
    except NotStationaryError:
        raise ValueError(
            f"{policy.name} is stochastic or keeps a state: it has no regions"
        ) from None
    legal = [
        legal_actions(stock[None], MAX_INVENTORY, problem)[0, action]
        for stock, action in zip(stocks, actions, strict=True)
    ]
    matings, stops = np.full(known.shape, UNKNOWN), np.zeros(known.shape, int)
    stops[known], mating = decode_action(actions, problem.values.size)
    matings[known] = np.where(legal, mating, MASKED)
    ends_period = matings == WAIT if rule == "any" else matings >= WAIT
    return matings, np.where(ends_period, stops, 0)
