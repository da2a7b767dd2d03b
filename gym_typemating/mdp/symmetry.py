"""The symmetries of a problem: the relabellings of types that leave it unchanged.

A symmetry may also swap the left and right sides. The symmetries are the automorphisms of a
complete graph whose nodes are coloured by arrival probabilities and whose edges are coloured by
values. They are found by individualisation and refinement: one type after another is fixed, and the
rest are recoloured by their relation to it, until all colours differ. The group is then built along
the chain of stabilisers, smallest first, so that stopping early still gives a group.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gym_typemating.model.problem import Problem
from gym_typemating.utils.splitmix import splitmix64

MAX_SYMMETRIES = 2000
MAX_SYMMETRIC_TYPES = 256
# On some graphs the search takes exponential time, so it gives up after visiting this many nodes.
_MAX_SEARCH_NODES = 3000


class Symmetry(NamedTuple):
    """The map from the stock ``n`` to ``sign * n[permutation]``. Sign -1 swaps the sides."""

    permutation: np.ndarray
    sign: int


class _Graph(NamedTuple):
    nodes: np.ndarray
    edges: np.ndarray


def _equality_classes(numbers: np.ndarray) -> np.ndarray:
    """Give equal entries the same positive integer, ignoring differences in their last bits."""
    distinct, index = np.unique(numbers, return_inverse=True)
    apart = np.diff(distinct) > 8 * np.spacing(np.abs(distinct[1:]))
    return np.cumsum([1, *apart], dtype=np.uint64)[index].reshape(numbers.shape)


def _graph(left: np.ndarray, right: np.ndarray, values: np.ndarray) -> _Graph:
    edges = splitmix64((values << np.uint64(32)) + values.T)
    return _Graph(splitmix64(splitmix64(left) + right) + np.diag(edges), edges)


def _colours(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a colour for each entry of a stock as a left type, as a right type, and each pair.

    The colour is 0 where an entry cannot be a type of that side, as in a plant.
    """
    rows, offset, shape = len(problem.left), problem.offset, problem.values.shape
    costs, machines = problem.holding_costs, (problem.rates, problem.buffers or (0, 0))
    halves = np.zeros(sum(shape), dtype=np.uint64)
    probabilities = np.append(problem.left, problem.right)
    holding = np.append(costs[:rows], costs[offset:])
    for numbers in (probabilities, holding, *np.repeat(machines, shape, axis=1)):
        halves = splitmix64(halves + _equality_classes(numbers))
    after, before = (0, problem.types - rows), (offset, 0)
    values = np.pad(_equality_classes(problem.values), [after, before])
    return np.pad(halves[:rows], after), np.pad(halves[rows:], before), values


def _refined(graph: _Graph, colours: np.ndarray, fixed: int | None = None) -> np.ndarray:
    """Give node ``fixed`` a colour of its own, then run colour refinement until it is stable."""
    colours = colours + (np.arange(len(colours)) == fixed)
    count = 0
    while count < (count := len(np.unique(colours))):
        colours = splitmix64(colours)
        colours = splitmix64(colours + graph.edges @ colours)
    return colours


class _IsomorphismSearch:
    """A backtracking search for isomorphisms from ``graph`` to other graphs."""

    def __init__(self, graph: _Graph) -> None:
        self.graph, self.nodes_left = graph, _MAX_SEARCH_NODES
        self.colours = [_refined(graph, graph.nodes)]
        self.fixed: list[int] = []
        while True:
            _, first, counts = np.unique(self.colours[-1], return_index=True, return_counts=True)
            if counts.max() == 1:
                break
            self.fixed.append(int(first[counts > 1].min()))
            self.colours.append(_refined(graph, self.colours[-1], self.fixed[-1]))

    def isomorphisms(self, other: _Graph, colours: np.ndarray, level: int) -> Iterator[np.ndarray]:
        """Yield one isomorphism for each node to which the node fixed at ``level`` can map."""
        for node in np.flatnonzero(colours == self.colours[level][self.fixed[level]]).tolist():
            if (found := self.extend(other, _refined(other, colours, node), level + 1)) is not None:
                yield found
            if self.nodes_left < 0:
                return

    def extend(self, other: _Graph, colours: np.ndarray, level: int) -> np.ndarray | None:
        """Return an isomorphism that takes the colours at ``level`` to ``colours``, or None."""
        self.nodes_left -= 1
        own = self.colours[level]
        if self.nodes_left < 0 or not np.array_equal(np.sort(own), np.sort(colours)):
            return None
        if level == len(self.fixed):
            image = np.argsort(colours)[np.argsort(np.argsort(own))]
            mapped = other.nodes[image], other.edges[np.ix_(image, image)]
            return image if all(map(np.array_equal, mapped, self.graph)) else None
        return next(self.isomorphisms(other, colours, level), None)


def symmetries(problem: Problem, limit: int = MAX_SYMMETRIES) -> list[Symmetry]:
    """Return the symmetries of a problem, the identity first.

    If there are more than ``limit``, or the search takes too long, return those of a subgroup.
    """
    group = np.arange(problem.types)[None]
    if problem.types > MAX_SYMMETRIC_TYPES:
        return [Symmetry(group[0], 1)]
    left, right, values = _colours(problem)
    graph, swapped = _graph(left, right, values), _graph(right, left, values.T)
    search = _IsomorphismSearch(graph)
    level = len(search.fixed)
    while level:
        representatives = list(search.isomorphisms(graph, search.colours[level - 1], level - 1))
        if search.nodes_left < 0 or len(representatives) * len(group) > limit:
            break
        group, level = np.concatenate([image[group] for image in representatives]), level - 1
    group = group[np.lexsort(group.T[::-1])]
    found = [Symmetry(permutation, 1) for permutation in group]

    # A swap must fix the types that the subgroup fixes, or the two together are no group.
    colours = _refined(swapped, swapped.nodes)
    for node in search.fixed[:level]:
        colours = _refined(swapped, colours, node)
    swap = search.extend(swapped, colours, level) if 2 * len(group) <= limit else None
    return found if swap is None else found + [Symmetry(each, -1) for each in swap[group]]
