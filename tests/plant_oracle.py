"""The plant written again from its description, sharing no code with the package.

A state is the left stock followed by the right stock. It is solved by ``oracle.best_rate``.
"""

from itertools import product

import numpy as np
import oracle


def parts(problem, state):
    return list(state[: len(problem.left)]), list(state[len(problem.left) :])


def legal(problem, state, limit):
    (x, y), columns = parts(problem, state), len(problem.right)
    pairs = [1 + t * columns + u for t, u in np.ndindex(len(x), columns) if x[t] and y[u]]
    if min(problem.rates) == 1:
        return [0] * int(sum(x) <= limit) + pairs
    return [stop * (1 + len(x) * columns) + mating for stop in range(4) for mating in [0, *pairs]]


def outcomes(problem, state, action, matings):
    """Each (probability, arrival, next state, reward). The arrival is None if no time passes."""
    (x, y), reward = parts(problem, state), 0.0
    stop, mating = divmod(action, 1 + len(x) * len(y))
    if mating:
        t, u = divmod(mating - 1, len(y))
        x[t], y[u], reward = x[t] - 1, y[u] - 1, problem.values[t, u]
        if matings == "any":
            return [(1.0, None, (*x, *y), reward)]
    reward -= problem.holding_costs @ (x + y)
    yields = []
    for side, (stock, chances) in enumerate([(x, problem.left), (y, problem.right)]):
        full = problem.buffers and sum(stock) >= problem.buffers[side]
        rate = 0 if full or stop >> side & 1 else problem.rates[side]
        yields.append([(p, t) for t, p in [*enumerate(rate * chances), (-1, 1 - rate)] if p > 0])
    return [
        (p * q, (t, u), (*added(x, t), *added(y, u)), reward) for (p, t), (q, u) in product(*yields)
    ]


def added(stock, kind):
    return [count + (t == kind) for t, count in enumerate(stock)]


def optimal_gain(problem, matings, limit, policy=None):
    """The best gain; or that of ``policy``, if it has one recurrent class."""

    def moves(state):
        for action in [policy(state)] if policy else legal(problem, state, limit):
            results = outcomes(problem, state, action, matings)
            yield results[0][1] is not None, [(p, after, r) for p, _, after, r in results]

    return oracle.best_rate((0,) * (len(problem.left) + len(problem.right)), moves)
