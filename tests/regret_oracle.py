"""Optimal action values by linear programming, on the dynamics of oracle.py and plant_oracle.py."""

import numpy as np
import oracle
import plant_oracle
from scipy import optimize, sparse

TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def moves(problem, state, matings, limit):
    """Each legal action, with its duration and its (probability, next state, reward) outcomes."""
    if not problem.is_plant:
        for action in oracle.legal(state, limit):
            duration = not (action and matings == "any")
            yield action, duration, oracle.outcomes(problem, state, action, matings)
        return
    for action in plant_oracle.legal(problem, state, limit):
        results = plant_oracle.outcomes(problem, state, action, matings)
        yield action, results[0][1] is not None, [(p, after, r) for p, _, after, r in results]


def regrets(problem, matings, limit):
    """The regret of each legal action at each reachable observation: ``result[state][action]``.

    The gain is the least g with ``g * duration + h(s) >= reward + E h(next)`` for all actions. The
    relative values are the least such h that are 0 at a state which the optimal policy revisits.
    """
    states = [(0,) * problem.types]
    number, entries, pairs, rewards, durations = {states[0]: 0}, [], [], [], []
    for state in states:
        for action, duration, results in moves(problem, state, matings, limit):
            entries.append((-1.0, len(pairs), number[state]))
            for p, following, _ in results:
                if following not in number:
                    number[following] = len(states)
                    states.append(following)
                entries.append((p, len(pairs), number[following]))
            pairs.append((state, action))
            rewards.append(sum(p * reward for p, _, reward in results))
            durations.append(float(duration))
    data, rows, columns = zip(*entries, strict=True)
    change = sparse.csr_matrix((data, (rows, columns)))
    rewards, durations = np.array(rewards), np.array(durations)
    least_gain = optimize.linprog(
        [1] + [0] * len(states),
        sparse.hstack([-durations[:, None], change]),
        -rewards,
        bounds=[(None, None), (0, 0)] + [(None, None)] * (len(states) - 1),
        options=TIGHT,
    )
    revisited = pairs[least_gain.ineqlin.marginals.argmin()][0]
    room = (least_gain.fun + 1e-9) * durations - rewards
    bounds = [(0, 0) if state == revisited else (None, None) for state in states]
    values = optimize.linprog(np.ones(len(states)), change, room, bounds=bounds, options=TIGHT)
    assert values.success
    found = {state: {} for state in states}
    for (state, action), slack in zip(pairs, room - change @ values.x, strict=True):
        found[state][action] = slack
    return found
