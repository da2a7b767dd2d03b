"""The inner problem of the information relaxation: mating a block of arrivals known in advance.

A *plan* does one of these with each half of the block. It mates it with another half of the block,
at any time after both have arrived. It mates it with an *old* half, one from before the block,
which pays only its holding cost since the block began. It holds it to the end. Or, where machines
can stop, it refuses it. Whatever a real policy does is one of these plans, and costs no less. Held
halves also pay the penalties of :mod:`.penalties`.

The cheapest plan is an assignment problem, too large to solve whole. But by weak duality, if no
option costs less than the prices of its halves, the sum of all prices is a lower bound on the cost.
So prices are found window by window, and then made feasible for the whole block in one exact pass.
The windows affect only how tight the bound is, never whether it holds.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.baselines.bounds.assignment import assign
from gym_typemating.baselines.bounds.two_sided_model import TwoSidedModel
from gym_typemating.utils.jit import kernel


class Halves(NamedTuple):
    """The halves of one side, in order of arrival.

    Attributes:
        arrived: The period in which each half arrived.
        types: The type of each half.
        cumulative: By period and type, the cumulative cost of holding a half, penalties included.
    """

    arrived: np.ndarray
    types: np.ndarray
    cumulative: np.ndarray

    def at_arrival(self) -> np.ndarray:
        """Return the cumulative cost of each half's type in the period of its arrival."""
        return self.cumulative[self.arrived, self.types]

    def cost_to_end(self) -> np.ndarray:
        """Return the cost of holding each half from its arrival to the last period."""
        return self.cumulative[-1, self.types] - self.at_arrival()


@kernel(allocates=True)
def _with_partner(losses: np.ndarray, halves: Halves, offers: np.ndarray) -> np.ndarray:
    """Return each half's least cost, if a partner of type u costs ``offers[k, u]`` in period k.

    ``losses`` has a row for each type of partner.
    """
    arrived, types, cumulative = halves
    costs, best = np.empty(len(arrived)), np.empty(cumulative.shape[1])
    best[:], i = np.inf, len(arrived) - 1
    for k in range(len(cumulative) - 1, -1, -1):
        for u in range(len(losses)):
            for t in range(len(best)):
                best[t] = min(best[t], losses[u, t] + offers[k, u] + cumulative[k, t])
        while i >= 0 and arrived[i] == k:
            costs[i] = best[types[i]] - cumulative[k, types[i]]
            i -= 1
    return costs


@kernel(allocates=True)
def _pair_costs(
    losses: np.ndarray, left: Halves, right: Halves, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the cost of each left i with each right j, mated at the best time or not mated.

    Not mated, they cost the lesser of ``rows[s, i] + columns[s, j]`` for s = 0, 1. Those arrays are
    as long as the longer side. The shorter side is padded with dummies, which cannot be mated.
    """
    size, i, first = rows.shape[1], len(left.arrived) - 1, len(right.arrived)
    costs, best = np.empty((size, size)), np.empty(losses.shape)
    with_right, at_arrival = np.empty((len(losses), size)), np.empty(size)
    best[:], with_right[:] = np.inf, np.inf
    for j in range(size):
        at_arrival[j] = right.cumulative[right.arrived[j], right.types[j]] if j < first else 0.0
        for spare in range(i + 1, size):
            costs[spare, j] = min(columns[0, j], columns[1, j])
    for k in range(len(left.cumulative) - 1, -1, -1):
        for t in range(len(best)):
            own = left.cumulative[k, t]
            for u in range(losses.shape[1]):
                best[t, u] = min(best[t, u], losses[t, u] + own + right.cumulative[k, u])
        while first and right.arrived[first - 1] == k:
            first -= 1
            for t in range(len(best)):
                with_right[t, first] = best[t, right.types[first]]
        while i >= 0 and left.arrived[i] == k:
            t = left.types[i]
            mated, spent, one, other = with_right[t], left.cumulative[k, t], rows[0, i], rows[1, i]
            for j in range(first):
                mated[j] = best[t, np.uint64(right.types[j])]
            for j in range(size):
                apart = min(one + columns[0, j], other + columns[1, j])
                costs[i, j] = min(mated[j] - spent - at_arrival[j], apart)
            i -= 1
    return costs


@kernel
def _best_times(
    losses: np.ndarray, left: Halves, right: Halves, pairs: np.ndarray, found: np.ndarray
) -> None:
    """Write each pair's best period of mating to ``found[0]``, and its cost to ``found[1]``."""
    for row in range(len(pairs)):
        i, j = pairs[row, 0], pairs[row, 1]
        t, u, least = left.types[i], right.types[j], np.inf
        for k in range(max(left.arrived[i], right.arrived[j]), len(left.cumulative)):
            if left.cumulative[k, t] + right.cumulative[k, u] < least:
                least, found[0, row] = left.cumulative[k, t] + right.cumulative[k, u], k
        at_arrival = left.cumulative[left.arrived[i], t] + right.cumulative[right.arrived[j], u]
        found[1, row] = losses[t, u] + least - at_arrival


def _padded(options: list[np.ndarray]) -> list[np.ndarray]:
    """Pad each side's two rows of costs with zeros, to the length of the longer side."""
    size = max(each.shape[1] for each in options)
    return [np.hstack([each, np.zeros((2, size - each.shape[1]))]) for each in options]


def _terminal_charge(both: list[Halves]) -> float:
    """Return a charge for an unmated half that is at least the cost of holding any pair."""
    return float(sum(np.ptp(halves.cumulative, axis=0).max() for halves in both))


class Plan(NamedTuple):
    """A way to mate a sequence of arrivals.

    Attributes:
        cost: Its total cost.
        stocks: The stock before each period's arrivals.
        refused: Whether the half is refused, by period and side.
    """

    cost: float
    stocks: np.ndarray
    refused: np.ndarray


class Hindsight:
    """Solves the inner problem for blocks of arrivals of one problem.

    In period k, ``penalties[k] @ stock`` is subtracted from the cost of the signed stock held.
    Refusing that period's half on a side costs ``refusals[k, side]``.
    """

    def __init__(self, model: TwoSidedModel) -> None:
        self.model = model
        self._losses = np.ascontiguousarray(model.losses.T), model.losses

    def _cumulative_costs(self, penalties: np.ndarray, side: int) -> np.ndarray:
        own = (2 * side - 1) * penalties[:, self.model.entries[side]]
        return np.cumsum(self.model.holding[side] + own, axis=0)

    def _old_half_costs(self, side: int, first: int, last: int) -> np.ndarray:
        """Return the cumulative holding cost of an old half, by period and type."""
        costs = np.where(self.model.probabilities[side] > 0, self.model.holding[side], np.inf)
        return np.outer(np.arange(first + 1, last + 1), costs)

    def _mated_costs(self, side: int, halves: Halves, offers: Any, first: int) -> np.ndarray:
        """Return each half's least cost with an old partner, or one at the price in ``offers``.

        ``offers`` goes by period and type of partner, and its row 0 is period ``first``.
        """
        old = self._old_half_costs(1 - side, first, first + len(halves.cumulative))
        return _with_partner(self._losses[side], halves, np.minimum(offers, old))

    def _transfer_limits(self, periods: int) -> list[float]:
        """Return the least cost of holding an old half of each side for ``periods`` periods.

        Paired sides hold equally many halves, so at the end one side may be charged any amount a
        half and the other paid it. Beyond these limits, a plan could gain by holding old halves.
        """
        if self.model.timed:
            return [0.0, 0.0]
        return [float(self._old_half_costs(side, periods - 1, periods).min()) for side in (0, 1)]

    def lower_bound(
        self, arrivals: np.ndarray, penalties: np.ndarray, refusals: np.ndarray, window: int
    ) -> float:
        """Return a lower bound on the cheapest plan's cost; exact if one window spans the block."""
        periods, both = len(arrivals), []
        for side, types in enumerate(arrivals.T):
            arrived = np.flatnonzero(types >= 0)
            both.append(Halves(arrived, types[arrived], self._cumulative_costs(penalties, side)))
        left, right = both
        prices = self._right_prices(both, refusals, window)

        least, most = self._transfer_limits(periods)
        charge = np.clip((right.cost_to_end() - prices).min(initial=most), -least, most)
        with_old = self._mated_costs(1, right, np.inf, 0)
        alone = np.minimum(right.cost_to_end() - charge, refusals[right.arrived, 1])
        prices = np.min([prices, with_old, alone], axis=0)
        highest_price = np.full(right.cumulative.shape, -np.inf)
        highest_price[right.arrived, right.types] = prices + right.at_arrival()
        offers = right.cumulative - np.maximum.accumulate(highest_price)
        mated = self._mated_costs(0, left, offers, 0)
        left_prices = np.min([mated, left.cost_to_end() + charge, refusals[left.arrived, 0]], 0)
        return float(prices.sum() + left_prices.sum())

    def _right_prices(self, both: list[Halves], refusals: np.ndarray, window: int) -> np.ndarray:
        """Return prices for the right halves. Each window fixes those of its first two thirds.

        Halves whose prices are fixed are offered to later windows at those prices, as old halves
        are.
        """
        periods, first, final_prices = len(refusals), 0, []
        highest_price = [np.full(halves.cumulative.shape[1], -np.inf) for halves in both]
        while first < periods:
            last, parts, past = min(first + window, periods), [], []
            for side, (arrived, types, cumulative) in enumerate(both):
                span = slice(*np.searchsorted(arrived, [first, last]))
                parts.append(Halves(arrived[span] - first, types[span], cumulative[first:last]))
                offers = both[1 - side].cumulative[first:last] - highest_price[1 - side]
                mated = self._mated_costs(side, parts[side], offers, first)
                past.append(np.minimum(mated, refusals[arrived[span], side]))
            prices = self._window_prices(parts, past, last, last == periods)
            stride = last - first if last == periods else window - window // 3
            for side, part in enumerate(parts):
                count = np.searchsorted(part.arrived, stride)
                prices[side] = prices[side][:count]
                paid = prices[side] + part.at_arrival()[:count]
                np.maximum.at(highest_price[side], part.types[:count], paid)
            final_prices.append(prices[1])
            first += stride
        return np.concatenate(final_prices)

    def _window_prices(
        self, parts: list[Halves], past: list[np.ndarray], last: int, ends_block: bool
    ) -> list[np.ndarray]:
        """Return each side's optimal prices in the window that ends before period ``last``.

        ``past`` holds each half's cost if it is refused or mated with one from before the window.
        """
        # If halves could be held past the end of a window for free, that would distort the prices
        # far back into it.
        charge, limits = 0.0 if ends_block else _terminal_charge(parts), self._transfer_limits(last)
        cost_to_end = [part.cost_to_end() + charge for part in parts]
        options = np.array([past[0], cost_to_end[0]])
        left = np.minimum(options, [cost_to_end[0] + limits[1], past[0] + limits[0]])
        rows, columns = _padded([left, np.array([past[1], cost_to_end[1]])])
        if not rows.size:
            return cost_to_end
        _, lefts, rights = assign(_pair_costs(self.model.losses, *parts, rows, columns))
        # Pairs fix only the sum of their prices; options for single halves limit how it is shared.
        low = (rights - np.minimum(columns[0], columns[1] + limits[0])).max()
        shift = (low + (rows[0] - lefts).min()) / 2
        return [lefts + shift, rights - shift]

    def replan(
        self, ends: np.ndarray, arrivals: np.ndarray, penalties: np.ndarray, refusals: np.ndarray
    ) -> Plan:
        """Return the cheapest plan that leads from the stock ``ends[0]`` to ``ends[1]``.

        The latest halves of each type make up the final stock, and are not mated. With both ends
        fixed, a short sequence shows what the cheapest plan would do inside a long block.
        """
        periods, both = len(arrivals), []
        for side in (0, 1):
            start, end = np.maximum((1 - 2 * side) * ends[:, self.model.entries[side]], 0)
            types = np.concatenate([np.repeat(np.arange(len(start)), start), arrivals[:, side]])
            arrived = np.maximum(np.arange(-start.sum(), periods) + 1, 0)
            order = np.argsort(types, kind="stable")
            later = np.searchsorted(types[order], types[order], "right") - np.arange(len(types))
            free = np.sort(order[(types[order] >= 0) & (later > end[types[order]])])
            cumulative = np.vstack([np.zeros(len(start)), self._cumulative_costs(penalties, side)])
            both.append(Halves(arrived[free], types[free], cumulative))
        # A half may also stay unmated, at a charge. That keeps huge losses from swamping the other
        # costs.
        terminal_charge = _terminal_charge(both)
        refusals = np.vstack([[np.inf, np.inf], refusals])
        stays = [halves.cost_to_end() + terminal_charge for halves in both]
        alone = [np.minimum(stays[side], refusals[both[side].arrived, side]) for side in (0, 1)]
        rows, columns = _padded([np.array([each, each]) for each in alone])
        pairs = np.empty((0, 2), dtype=np.int64)
        if all(map(len, alone)):
            partners = assign(_pair_costs(self.model.losses, *both, rows, columns)).columns
            lefts = np.flatnonzero(partners[: len(alone[0])] < len(alone[1]))
            pairs = np.column_stack([lefts, partners[lefts]])
        found = np.empty((2, len(pairs)))
        _best_times(self.model.losses, *both, pairs, found)
        saved = np.maximum(alone[0][pairs[:, 0]] + alone[1][pairs[:, 1]] - found[1], 0)

        stock_changes = np.zeros((periods + 1, ends.shape[1]), dtype=np.float32)
        stock_changes[0], stock_changes[1:] = ends[0], self.model.stock_changes(arrivals)
        refused = np.zeros((periods + 1, 2), dtype=bool)
        for side, (arrived, types, _) in enumerate(both):
            refuses, leaves = alone[side] < stays[side], np.full(len(arrived), periods)
            leaves[refuses] = arrived[refuses]
            mated = pairs[saved > 0, side]
            leaves[mated], refuses[mated] = found[0, saved > 0], False
            refused[arrived[refuses], side] = True
            np.add.at(stock_changes, (leaves, types + self.model.entries[side].start), 2 * side - 1)
        cost = alone[0].sum() + alone[1].sum() - saved.sum()
        return Plan(float(cost), stock_changes.cumsum(axis=0)[:-1], refused[1:])
