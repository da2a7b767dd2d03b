"""The transportation problem on the arrival probabilities, and its dual variables, the prices."""

from functools import lru_cache

import numpy as np

from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.parameters import Parameters
from gym_typemating.model.prices import Prices, default_losses, default_prices, loss_unit

_CENTRED_TYPES = 512


def _solve_dual(problem: Parameters, tied: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the optimal dual variables, less the default prices, and an optimal flow.

    ``tied`` adds the constraint that a match earns exactly its halves' prices. A linear
    program's tolerances follow its largest number, so huge losses are capped, and the cap is raised
    while the flow uses a capped pair.
    """
    from scipy import optimize, sparse

    losses, (rows, columns) = default_losses(problem), problem.values.shape
    eyes = sparse.identity(rows), sparse.identity(columns)
    sums = [sparse.kron(eyes[0], np.ones((columns, 1))), sparse.kron(np.ones((rows, 1)), eyes[1])]
    scale = max(loss_unit(problem), -losses.min())
    while True:
        cap = 1e3 * scale
        result = optimize.linprog(
            np.concatenate([problem.left, problem.right]),
            A_ub=-sparse.hstack(sums),
            b_ub=np.minimum(losses, cap).ravel() / scale,
            A_eq=sparse.hstack(eyes) if tied else None,
            b_eq=np.zeros(rows) if tied else None,
            bounds=[(0, 0)] + [(None, None)] * (rows + columns - 1),
            options={f"{side}_feasibility_tolerance": 1e-10 for side in ("primal", "dual")},
        )
        if not result.success:
            return None
        flow = -result.ineqlin.marginals.reshape(rows, columns)
        if not (paid := losses[(losses > cap) & (flow > 1e-13)]).size:
            return scale * result.x, flow
        scale = max(cap, paid.min() / 1e3)


@lru_cache(maxsize=64)
def potentials(problem: Parameters) -> np.ndarray | None:
    """Return ``p`` such that ``diag(V) / 2 + p`` and ``diag(V) / 2 - p`` are optimal prices.

    Those are the left and the right prices in the paper's model. The result is None if some cycle
    of matings earns more than matching the same halves.
    """
    if np.array_equal(problem.left, problem.right) and default_losses(problem).min() >= 0:
        return np.zeros(problem.types)
    dual = _solve_dual(problem, tied=True)
    return None if dual is None else dual[0][: problem.types]


def _centre(losses: np.ndarray, flow: np.ndarray, reach: float) -> np.ndarray:
    """Return a shift of the left prices that moves them inside the set of optimal ones.

    The linear program's answer is a corner of that set. Inside it, only the matings of some optimal
    flow have no loss. The set is given by difference constraints, whose extremes are shortest
    paths, and this is their mean.
    """
    from scipy.sparse import csgraph

    rows, columns = losses.shape
    paths = np.full((rows + columns, rows + columns), reach)
    paths[:rows, rows:] = np.clip(losses, 0, reach)
    paths[rows:, :rows][flow.T > 1e-13] = 0
    np.fill_diagonal(paths, 0)
    paths = csgraph.floyd_warshall(csgraph.csgraph_from_dense(paths, null_value=np.inf))
    return (paths.mean(axis=1) - paths.mean(axis=0))[:rows] / -2


@lru_cache(maxsize=64)
def optimal_prices(problem: Parameters) -> Prices:
    """Return optimal dual variables: ``left[t] + right[u] >= V[t, u]``, with the least mean.

    In a timed plant the whole mean price of a pair is put on the slower machine's halves.
    """
    values, left = problem.values, default_prices(problem).left
    shift = None if problem.is_plant else potentials(problem)
    # Inequality 2.3 makes an optimal flow match all that it can, as equal probabilities do.
    if shift is not None and (
        np.array_equal(problem.left, problem.right)
        or not broken_inequalities(values).keys() - {"2.1"}
    ):
        left = left + shift
    elif (dual := _solve_dual(problem, tied=False)) is None:
        raise RuntimeError(f"the transportation problem of {problem.name!r} could not be solved")
    else:
        left = left + dual[0][: len(left)]
        if problem.is_plant and problem.types <= _CENTRED_TYPES:
            slack = left[:, None] - values
            left = left + _centre(slack - slack.min(axis=0), dual[1], 4 * loss_unit(problem))
    # Recomputing one side removes any infeasibility that the solver tolerated.
    right = (values - left[:, None]).max(axis=0)
    if problem.is_plant:
        pair = left @ problem.left + right @ problem.right
        moved = pair * (1 + np.sign(np.diff(problem.rates)[0])) / 2 - left @ problem.left
        left, right = left + moved, right - moved
    return Prices(left, right)


def scoring_prices(problem: Parameters) -> Prices:
    """Return the prices that give the loss form its least variance, with no loss for a match."""
    if problem.is_plant:
        return optimal_prices(problem)
    shift, half = potentials(problem), default_prices(problem).left
    return Prices(half, half) if shift is None else Prices(half + shift, half - shift)
