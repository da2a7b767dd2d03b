"""The cheapest way to mate a block of arrivals that are all known, given rebates on held halves.

Within a block, a half is mated with another of the block at any time after both have come; or with
an old half from before the block, which pays only its holding cost since the block began; or it is
held to the end. Where machines can stop, it may also be refused. Each real course of events is one
of these plans and costs no less than it.

The cheapest plan is an assignment problem, too large to solve whole. But any prices of the halves
such that no option costs less than the prices of those in it add up to a floor under its cost. So
prices are found window by window, and then made feasible for the whole block in one exact pass.
The windows decide only how high the floor is, never whether it holds.
"""

from typing import NamedTuple

import numpy as np

from gym_typemating.baselines.bounds.assignment import assign
from gym_typemating.baselines.bounds.two_sided_model import TwoSidedModel
from gym_typemating.utils.jit import kernel


class Halves(NamedTuple):
    """The halves of one side, in order of arrival."""

    came: np.ndarray
    types: np.ndarray
    paid: np.ndarray
    """By period and type, the running total of holding cost less rebates."""

    def sunk(self) -> np.ndarray:
        """The running total when each half came."""
        return self.paid[self.came, self.types]

    def kept(self) -> np.ndarray:
        """The cost of holding each half to the end."""
        return self.paid[-1, self.types] - self.sunk()


@kernel(allocates=True)
def _with_partner(losses: np.ndarray, halves: Halves, offers: np.ndarray) -> np.ndarray:
    """Each half's least cost if a partner of type u costs ``offers[k, u]`` in period k.

    ``losses`` has a row for each type of partner.
    """
    came, types, paid = halves
    costs, best = np.empty(len(came)), np.empty(paid.shape[1])
    best[:], i = np.inf, len(came) - 1
    for k in range(len(paid) - 1, -1, -1):
        for u in range(len(losses)):
            for t in range(len(best)):
                best[t] = min(best[t], losses[u, t] + offers[k, u] + paid[k, t])
        while i >= 0 and came[i] == k:
            costs[i] = best[types[i]] - paid[k, types[i]]
            i -= 1
    return costs


@kernel(allocates=True)
def _pair_costs(
    losses: np.ndarray, left: Halves, right: Halves, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The cost of left i and right j, mated at the best time or left apart.

    Apart they cost the lesser of ``rows[s, i] + columns[s, j]`` for s = 0, 1. Those arrays are as
    long as the longer side; its spare halves can only be left apart.
    """
    size, i, first = rows.shape[1], len(left.came) - 1, len(right.came)
    costs, best = np.empty((size, size)), np.empty(losses.shape)
    with_right, sunk = np.empty((len(losses), size)), np.empty(size)
    best[:], with_right[:] = np.inf, np.inf
    for j in range(size):
        sunk[j] = right.paid[right.came[j], right.types[j]] if j < first else 0.0
        for spare in range(i + 1, size):
            costs[spare, j] = min(columns[0, j], columns[1, j])
    for k in range(len(left.paid) - 1, -1, -1):
        for t in range(len(best)):
            own = left.paid[k, t]
            for u in range(losses.shape[1]):
                best[t, u] = min(best[t, u], losses[t, u] + own + right.paid[k, u])
        while first and right.came[first - 1] == k:
            first -= 1
            for t in range(len(best)):
                with_right[t, first] = best[t, right.types[first]]
        while i >= 0 and left.came[i] == k:
            t = left.types[i]
            mated, spent, one, other = with_right[t], left.paid[k, t], rows[0, i], rows[1, i]
            for j in range(first):
                mated[j] = best[t, np.uint64(right.types[j])]
            for j in range(size):
                apart = min(one + columns[0, j], other + columns[1, j])
                costs[i, j] = min(mated[j] - spent - sunk[j], apart)
            i -= 1
    return costs


@kernel
def _best_times(
    losses: np.ndarray, left: Halves, right: Halves, pairs: np.ndarray, found: np.ndarray
) -> None:
    """Write when each pair is best mated, and what it then costs."""
    for row in range(len(pairs)):
        i, j = pairs[row, 0], pairs[row, 1]
        t, u, least = left.types[i], right.types[j], np.inf
        for k in range(max(left.came[i], right.came[j]), len(left.paid)):
            if left.paid[k, t] + right.paid[k, u] < least:
                least, found[0, row] = left.paid[k, t] + right.paid[k, u], k
        sunk = left.paid[left.came[i], t] + right.paid[right.came[j], u]
        found[1, row] = losses[t, u] + least - sunk


def _padded(options: list[np.ndarray]) -> list[np.ndarray]:
    """Each side's two costs of being left apart, with zeros up to the length of the longer side."""
    size = max(each.shape[1] for each in options)
    return [np.hstack([each, np.zeros((2, size - each.shape[1]))]) for each in options]


def _fine(both: list[Halves]) -> float:
    """More than it costs to hold any pair throughout."""
    return float(sum(np.ptp(halves.paid, axis=0).max() for halves in both))


class Plan(NamedTuple):
    """A way to mate a stretch of arrivals."""

    cost: float
    stocks: np.ndarray
    """The stock that each arrival finds."""
    refused: np.ndarray
    """By period and side."""


class Hindsight:
    """Plans blocks of one problem.

    In period k a held left half earns its entry of ``rebates[k]``, and a right half pays its entry.
    To refuse that period's half on a side costs ``refusals[k, side]``.
    """

    def __init__(self, sides: TwoSidedModel) -> None:
        self.sides = sides
        self._losses = np.ascontiguousarray(sides.losses.T), sides.losses

    def _paid(self, rebates: np.ndarray, side: int) -> np.ndarray:
        own = (2 * side - 1) * rebates[:, self.sides.entries[side]]
        return np.cumsum(self.sides.holding[side] + own, axis=0)

    def _old(self, side: int, first: int, last: int) -> np.ndarray:
        """What an old half of each type has paid by each of these periods."""
        costs = np.where(self.sides.chances[side] > 0, self.sides.holding[side], np.inf)
        return np.outer(np.arange(first + 1, last + 1), costs)

    def _reach(self, periods: int) -> list[float]:
        """What it costs to hold an old half of each side for so long.

        Paired sides hold equally many halves, so at the end one side may be charged any amount a
        half and the other paid it. That is safe until an old half could gain by staying.
        """
        if self.sides.timed:
            return [0.0, 0.0]
        return [float(self._old(side, periods - 1, periods).min()) for side in (0, 1)]

    def floor(
        self, arrivals: np.ndarray, rebates: np.ndarray, refusals: np.ndarray, window: int
    ) -> float:
        """A floor under the cost of the cheapest plan, and equal to it if one window holds all."""
        periods, both = len(arrivals), []
        for side in (0, 1):
            came = np.flatnonzero(arrivals[:, side] >= 0)
            both.append(Halves(came, arrivals[came, side], self._paid(rebates, side)))
        left, right = both
        prices = self._windowed(both, refusals, window)

        least, most = self._reach(periods)
        charge = np.clip((right.kept() - prices).min(initial=most), -least, most)
        with_old = _with_partner(self._losses[1], right, self._old(0, 0, periods))
        prices = np.min([prices, with_old, right.kept() - charge, refusals[right.came, 1]], axis=0)
        dearest = np.full(right.paid.shape, -np.inf)
        dearest[right.came, right.types] = prices + right.sunk()
        offers = np.minimum(right.paid - np.maximum.accumulate(dearest), self._old(1, 0, periods))
        mated = _with_partner(self._losses[0], left, offers)
        answers = np.min([mated, left.kept() + charge, refusals[left.came, 0]], axis=0)
        return float(prices.sum() + answers.sum())

    def _windowed(self, both: list[Halves], refusals: np.ndarray, window: int) -> np.ndarray:
        """Prices for the right halves. Each window settles those of its first two thirds.

        Halves whose prices are settled are on offer at those prices, as old halves are.
        """
        periods, first, settled = len(refusals), 0, []
        dearest = [np.full(halves.paid.shape[1], -np.inf) for halves in both]
        while first < periods:
            last, parts, past = min(first + window, periods), [], []
            for side, (came, types, paid) in enumerate(both):
                span = slice(*np.searchsorted(came, [first, last]))
                parts.append(Halves(came[span] - first, types[span], paid[first:last]))
                offers = both[1 - side].paid[first:last] - dearest[1 - side]
                offers = np.minimum(offers, self._old(1 - side, first, last))
                mated = _with_partner(self._losses[side], parts[side], offers)
                past.append(np.minimum(mated, refusals[came[span], side]))
            # Stock kept free of charge past a window's end would sway prices far back into it.
            fine = 0.0 if last == periods else _fine(parts)
            prices = self._window(parts, past, fine, self._reach(last))
            stride = last - first if last == periods else window - window // 3
            for side, part in enumerate(parts):
                count = np.searchsorted(part.came, stride)
                prices[side] = prices[side][:count]
                np.maximum.at(dearest[side], part.types[:count], prices[side] + part.sunk()[:count])
            settled.append(prices[1])
            first += stride
        return np.concatenate(settled)

    def _window(
        self, parts: list[Halves], past: list[np.ndarray], fine: float, reach: list[float]
    ) -> list[np.ndarray]:
        """The best prices for each side's halves, given what each costs with an earlier partner."""
        kept = [part.kept() + fine for part in parts]
        left = np.minimum([past[0], kept[0]], [kept[0] + reach[1], past[0] + reach[0]])
        rows, columns = _padded([left, np.array([past[1], kept[1]])])
        if not rows.size:
            return kept
        _, lefts, rights = assign(_pair_costs(self.sides.losses, *parts, rows, columns))
        # Pairs fix only the sum of their prices; options for single halves limit how it is shared.
        low = (rights - np.minimum(columns[0], columns[1] + reach[0])).max()
        shift = (low + (rows[0] - lefts).min()) / 2
        return [lefts + shift, rights - shift]

    def replan(
        self, ends: np.ndarray, arrivals: np.ndarray, rebates: np.ndarray, refusals: np.ndarray
    ) -> Plan:
        """The cheapest plan from the stock ``ends[0]`` to ``ends[1]``, whose halves are left be.

        With both ends given, a short stretch shows what hindsight would do in a long block.
        """
        periods, both = len(arrivals), []
        for side in (0, 1):
            start, end = np.maximum((1 - 2 * side) * ends[:, self.sides.entries[side]], 0)
            types = np.concatenate([np.repeat(np.arange(len(start)), start), arrivals[:, side]])
            came = np.maximum(np.arange(-start.sum(), periods) + 1, 0)
            order = np.argsort(types, kind="stable")
            later = np.searchsorted(types[order], types[order], "right") - np.arange(len(types))
            free = np.sort(order[(types[order] >= 0) & (later > end[types[order]])])
            paid = np.vstack([np.zeros(len(start)), self._paid(rebates, side)])
            both.append(Halves(came[free], types[free], paid))
        # A half may also stay, at a fine. That keeps huge losses from swamping the other costs.
        fine = _fine(both)
        refusals = np.vstack([[np.inf, np.inf], refusals])
        stays = [halves.kept() + fine for halves in both]
        alone = [np.minimum(stays[side], refusals[both[side].came, side]) for side in (0, 1)]
        rows, columns = _padded([np.array([each, each]) for each in alone])
        pairs = np.empty((0, 2), dtype=np.int64)
        if all(map(len, alone)):
            partners = assign(_pair_costs(self.sides.losses, *both, rows, columns)).columns
            lefts = np.flatnonzero(partners[: len(alone[0])] < len(alone[1]))
            pairs = np.column_stack([lefts, partners[lefts]])
        found = np.empty((2, len(pairs)))
        _best_times(self.sides.losses, *both, pairs, found)
        saved = np.maximum(alone[0][pairs[:, 0]] + alone[1][pairs[:, 1]] - found[1], 0)

        moves = np.zeros((periods + 1, ends.shape[1]), dtype=np.float32)
        moves[0], moves[1:] = ends[0], self.sides.moves(arrivals)
        refused = np.zeros((periods + 1, 2), dtype=bool)
        for side, (came, types, _) in enumerate(both):
            refuses, leaves = alone[side] < stays[side], np.full(len(came), periods)
            leaves[refuses] = came[refuses]
            mated = pairs[saved > 0, side]
            leaves[mated], refuses[mated] = found[0, saved > 0], False
            refused[came[refuses], side] = True
            np.add.at(moves, (leaves, types + self.sides.entries[side].start), 2 * side - 1)
        cost = alone[0].sum() + alone[1].sum() - saved.sum()
        return Plan(float(cost), moves.cumsum(axis=0)[:-1], refused[1:])
