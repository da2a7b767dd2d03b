"""The model written again, from the paper and sharing no code with the package.

It keeps left and right stock apart, uses the plain reward, and solves by linear programming.
"""

from itertools import product

import numpy as np
from scipy import optimize, sparse


def stocks(types, pairs):
    grid = product(range(-pairs, pairs + 1), repeat=types - 1)
    full = ((*head, -sum(head)) for head in grid)
    return sorted((n for n in full if sum(map(abs, n)) <= 2 * pairs), key=lambda n: any(n))


def legal(stock, limit):
    types = len(stock)
    matings = [1 + t * types + u for t, u in np.ndindex(types, types) if stock[t] > 0 > stock[u]]
    return [0] * int(sum(map(abs, stock)) <= 2 * limit) + matings


def step(problem, stock, action, arrival):
    """The next stock and the reward; ``arrival`` is None for a mating that takes no time."""
    lefts, rights = [max(n, 0) for n in stock], [max(-n, 0) for n in stock]
    reward = 0.0
    if action:
        t, u = divmod(action - 1, problem.types)
        lefts[t], rights[u] = lefts[t] - 1, rights[u] - 1
        reward += problem.values[t, u]
    if arrival is not None:
        reward -= problem.holding_cost * (sum(lefts) + sum(rights))
        lefts[arrival[0]] += 1
        rights[arrival[1]] += 1
        reward += sum(min(lefts[t], rights[t]) * problem.values[t, t] for t in range(len(lefts)))
    return tuple(a - b for a, b in zip(lefts, rights, strict=True)), reward


def outcomes(problem, stock, action, matings):
    """Each (probability, next stock, reward) of an action."""
    if action and matings == "any":
        return [(1.0, *step(problem, stock, action, None))]
    chances = np.ndenumerate(np.outer(problem.left, problem.right))
    return [(p, *step(problem, stock, action, arrival)) for arrival, p in chances if p > 0]


def optimal_gain(problem, matings, limit):
    def moves(stock):
        for action in legal(stock, limit):
            yield not (action and matings == "any"), outcomes(problem, stock, action, matings)

    return best_rate((0,) * problem.types, moves)


def best_rate(empty, moves):
    """Maximise the reward rate over stationary flows on the states reachable from ``empty``.

    ``moves(state)`` gives each action's duration and outcomes.
    """
    found, number, entries, rewards, durations = [empty], {empty: 0}, [], [], []
    for stock in found:
        for duration, results in moves(stock):
            entries.append((1.0, number[stock], len(rewards)))
            for p, following, _ in results:
                if following not in number:
                    number[following] = len(found)
                    found.append(following)
                entries.append((-p, number[following], len(rewards)))
            rewards.append(sum(p * reward for p, _, reward in results))
            durations.append(float(duration))
    data, rows, columns = zip(*entries, strict=True)
    result = optimize.linprog(
        -np.array(rewards),
        A_eq=sparse.vstack([sparse.coo_matrix((data, (rows, columns))), [durations]]),
        b_eq=[0] * len(found) + [1],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert result.success
    return -result.fun


def policy_gain(problem, policy, limit):
    """The gain from empty stock under rule one, by squaring the lazy transition matrix."""
    states = stocks(problem.types, limit + 1)
    number = {stock: i for i, stock in enumerate(states)}
    matrix, rewards = np.eye(len(states)) / 2, np.zeros(len(states))
    for i, stock in enumerate(states):
        for p, following, reward in outcomes(problem, stock, policy(np.array(stock)), "one"):
            matrix[i, number[following]] += p / 2
            rewards[i] += p * reward
    for _ in range(40):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix[0] @ rewards


def appendix_b(problem, x, y):
    """Equations B1 to B5."""
    (l1, l2), (r1, r2), values = problem.left, problem.right, problem.values
    a, b, k = l1 * r2, l2 * r1, np.arange(1 - y, x)
    pi = (a / b) ** (k + y - 1.0)
    pi /= pi.sum()
    revenue = l1 * r1 * values[0, 0] + l2 * r2 * values[1, 1]
    revenue += (values[0, 0] + values[1, 1]) * (a * pi[k < 0].sum() + b * pi[k > 0].sum())
    revenue += a * values[0, 1] * pi[-1] + b * values[1, 0] * pi[0]
    return revenue - problem.holding_cost * np.abs(2 * k) @ pi
