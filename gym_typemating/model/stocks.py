"""Stocks, and observations of them.

Inside the package a stock is an int32 vector with left halves positive and right halves negative.
In the paper's model that is the observation too. A plant's observation drops the signs.
"""

from typing import Any

import numpy as np

from gym_typemating.model.problem import Problem


def pairs_in(stocks: np.ndarray) -> np.ndarray:
    """Count the left halves in each stock. Outside timed plants there are as many right ones."""
    return np.maximum(stocks, 0).sum(axis=-1, dtype=np.int64)


def sides_of(stocks: np.ndarray) -> np.ndarray:
    """Count the left and the right halves in each stock, along a last axis of two."""
    return np.stack([pairs_in(stocks), pairs_in(-stocks)], axis=-1)


def halves_by_type(problem: Problem, stocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count the stocks' left halves by left type, and their right halves by right type."""
    left, right = stocks[..., : len(problem.left)], stocks[..., problem.offset :]
    return np.maximum(left, 0), np.maximum(-right, 0)


def observations_of(problem: Problem, stocks: np.ndarray) -> np.ndarray:
    """Return the observation of one stock or a batch, as a new array."""
    return np.abs(stocks).astype(np.float32) if problem.is_plant else stocks.copy()


def stocks_of(problem: Problem, observations: Any) -> np.ndarray:
    """Return the stocks for valid observations, as a new array. Nothing is checked."""
    stocks = np.array(observations, dtype=np.int32, order="C")
    if problem.is_plant:
        stocks[..., problem.offset :] *= -1
    return stocks


def check_stocks(name: str, observations: Any, problem: Problem) -> np.ndarray:
    """Return the stocks for one observation or a batch, or raise an error naming ``name``."""
    array, types = np.asarray(observations), problem.types
    if array.ndim not in (1, 2) or array.shape[-1] != types or array.dtype.kind not in "iuf":
        raise ValueError(
            f"{name} must hold {types} numbers, or rows of {types}, not {array.dtype} of shape "
            f"{array.shape}"
        )
    with np.errstate(invalid="ignore"):
        whole = array.astype(np.int32)
    valid = array.dtype == np.int32 or (whole == array).all()
    stocks = stocks_of(problem, whole)
    if problem.buffers:
        valid &= (sides_of(stocks) <= problem.buffers).all()
    else:
        valid &= not stocks.sum(axis=-1).any()
    if valid and not (problem.is_plant and (whole < 0).any()):
        return stocks
    if not problem.is_plant:
        raise ValueError(
            f"{name} must be left minus right stock of each type: whole numbers that sum to 0"
        )
    total = f"within the buffers {problem.buffers}" if problem.timed else "as many on each side"
    raise ValueError(f"{name} must be the left and then the right stock: whole halves, {total}")
