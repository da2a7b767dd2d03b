"""The paper's inequalities 2.1 to 2.3, under which matching like halves at once is optimal."""

import numpy as np

_NOT_OPTIMAL = (
    "Matching like halves at once may not be optimal. The paper's model does so regardless, "
    "and its optimum is the best among policies that do."
)


def broken_inequalities(values: np.ndarray) -> dict[str, str]:
    """Map each of the paper's inequalities that ``values`` breaks to an example and its effect."""
    # The tolerance ignores negative values: a huge one would hide real violations.
    slack = 1e-12 * max(np.abs(np.diag(values)).max(), values.max())
    matched = np.diag(values)
    broken = {}
    if values.min() < 0:
        t, u = np.unravel_index(values.argmin(), values.shape)
        broken["2.1"] = (
            f"V[{t},{u}] is negative. Scrapping halves could pay, but the model mates every "
            "half, and matching at once may not be optimal in a plant that can scrap."
        )
    excess = values - np.minimum.outer(matched, matched)
    if excess.max() > slack:
        t, u = np.unravel_index(excess.argmax(), values.shape)
        low = t if matched[t] <= matched[u] else u
        broken["2.2"] = f"V[{t},{u}] exceeds V[{low},{low}]. {_NOT_OPTIMAL}"
    for k in range(len(values)):
        excess = np.add.outer(values[:, k], values[k] - matched[k]) - values
        np.fill_diagonal(excess, 0)
        if excess.max() > slack:
            u, z = np.unravel_index(excess.argmax(), values.shape)
            broken["2.3"] = (
                f"V[{u},{k}] + V[{k},{z}] exceeds V[{k},{k}] + V[{u},{z}]. {_NOT_OPTIMAL}"
            )
            break
    return broken
