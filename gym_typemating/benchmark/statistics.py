"""The interquartile mean, and intervals over seeds and over problems."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gym_typemating.simulation.simulate import half_width

# The bootstrap draws its resamples in batches, to limit memory.
_BATCHES, _BATCH = 20, 100


def interquartile_mean(scores: np.ndarray) -> Any:
    """Return the mean along the last axis, without its lowest and highest quarter."""
    # scipy.stats is slow to import, and the processes that run jobs do not need it.
    from scipy.stats import trim_mean

    return trim_mean(scores, 0.25, axis=-1)


def _percentile_interval(resample: Callable[[], np.ndarray]) -> list[float]:
    """Return the 95% interval of the interquartile mean. ``resample`` draws a batch of samples."""
    means = [interquartile_mean(resample().reshape(_BATCH, -1)) for _ in range(_BATCHES)]
    return np.percentile(means, [2.5, 97.5]).tolist()


def _resampled(rng: np.random.Generator, groups: Sequence[np.ndarray]) -> np.ndarray:
    """Return a batch of samples. Each draws from every group as many rows as the group has."""
    return np.hstack([rng.choice(group, (_BATCH, len(group))) for group in groups if len(group)])


def bootstrap_interval(strata: Sequence[np.ndarray]) -> list[float] | None:
    """Return a 95% percentile bootstrap interval for the interquartile mean.

    ``strata`` holds each problem's scores, and seeds are resampled within each problem.
    The result is None if no problem has two runs.
    """
    if all(len(scores) < 2 for scores in strata):
        return None
    rng = np.random.default_rng(0)
    return _percentile_interval(lambda: _resampled(rng, strata))


def bootstrap_interval_over_problems(groups: Sequence[np.ndarray]) -> list[float] | None:
    """Return a 95% percentile bootstrap interval for the interquartile mean, over problems too.

    Each group is an array of scores, with a row for each problem and a column for each seed.
    Problems are resampled within their group. Seeds are resampled for all problems together,
    because one seed's agent may play them all. A row of NaN is a problem without a score, and is
    left out. The result is None if a problem lacks only some of its seeds.
    """
    groups = [group[~np.isnan(group).all(axis=1)] for group in groups]
    if any(np.isnan(group).any() for group in groups):
        return None
    rng, seeds = np.random.default_rng(0), groups[0].shape[1]
    return _percentile_interval(
        lambda: np.take_along_axis(
            _resampled(rng, groups), rng.integers(seeds, size=(_BATCH, 1, seeds)), axis=2
        )
    )


def half_width_over_problems_and_seeds(values: np.ndarray) -> float:
    """Return a 95% half-width for the mean of an array of problems by seeds.

    Student's half-widths over the problems' means and over the seeds' means add in quadrature.
    That counts the variation peculiar to single runs twice, so the interval errs on the wide side.
    """
    means = values.mean(axis=1), values.mean(axis=0)
    return math.hypot(*(half_width(each) for each in means if len(each) > 1))
