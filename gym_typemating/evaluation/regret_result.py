"""The result of measuring a policy's regret."""

from dataclasses import dataclass, field

import numpy as np

from gym_typemating.simulation.warmup import half_width
from gym_typemating.utils.text import counted


def _interval(by_episode: np.ndarray) -> float | None:
    """Return the half-width for the mean of a table with a row for each problem."""
    # A problem's mean varies with both the problem and its episodes, so this covers the two.
    samples = by_episode.mean(axis=1) if len(by_episode) > 1 else by_episode.ravel()
    return half_width(samples) if len(samples) > 1 else None


@dataclass(frozen=True, eq=False)
class Regret:
    """A policy's regret in episodes that start from empty stock.

    An interval is Student's 95% one, over the problems' means or, for one problem, over its
    episodes. It is None for a single episode. A problem whose optimal gain is 0 has no percentage,
    and is left out of ``percent``.
    """

    curve: np.ndarray = field(repr=False)
    """The mean cumulative regret after each period."""
    totals: np.ndarray = field(repr=False)
    """Each episode's regret, with a row for each problem."""
    optimal_rewards: np.ndarray = field(repr=False)
    """For each problem, the episode's periods times the optimal gain."""
    knows: str | None = None
    """The policy's track: what it declares, or else what the suite environment showed it."""

    @property
    def total(self) -> float:
        """The mean regret of an episode: the last point of ``curve``."""
        return float(self.curve[-1])

    @property
    def half_width(self) -> float | None:
        """Half the width of the interval for ``total``."""
        return _interval(self.totals)

    @property
    def percents(self) -> list[float | None]:
        """For each problem, its mean regret as a percentage of its episode's optimal reward."""
        pairs = zip(self.totals.mean(axis=1).tolist(), self.optimal_rewards.tolist(), strict=True)
        return [100 * total / abs(reward) if reward else None for total, reward in pairs]

    @property
    def percent(self) -> float | None:
        """The mean of ``percents``."""
        return float(self._by_episode.mean()) if self.optimal_rewards.any() else None

    @property
    def percent_half_width(self) -> float | None:
        """Half the width of the interval for ``percent``."""
        return _interval(self._by_episode)

    @property
    def _by_episode(self) -> np.ndarray:
        """Each episode's percentage, on the problems that have one."""
        rows = self.optimal_rewards != 0
        return 100 * self.totals[rows] / np.abs(self.optimal_rewards[rows, None])

    def __str__(self) -> str:
        problems, episodes = self.totals.shape
        interval = "" if self.half_width is None else f" ± {self.half_width:.2f}"
        parts = [f"regret {self.total:.2f}{interval} in {counted(len(self.curve), 'period')}"]
        if self.percent is not None:
            parts.append(f"{self.percent:.3f}% of the optimal reward")
        parts.append(f"over {counted(episodes, 'episode')}")
        if problems > 1:
            parts[-1] += f" on each of {problems:,} problems"
        return ", ".join(parts + [f"knows {self.knows}"] * bool(self.knows))

    def __repr__(self) -> str:
        return f"<Regret: {self}>"
