"""Policies under ``jax.jit`` are scored exactly, and compiled for few shapes."""

import numpy as np
import pytest

from gym_typemating import evaluate, evaluate_suite, suite

jnp = pytest.importorskip("jax.numpy")
jax = pytest.importorskip("jax")
SHORT = {"periods": 640, "warmup": 110}


def rule(stock, xp):
    mating = 1 + 4 * stock.argmax(-1) + stock.argmin(-1)
    return xp.where(stock.max(-1) > 5, mating, 0)


@pytest.mark.parametrize(("batched", "shapes"), [(False, {(4,)}), (True, {(32, 4), (512, 4)})])
def test_a_jitted_policy_is_compiled_for_at_most_two_shapes(batched, shapes):
    traced = []

    @jax.jit
    def policy(stock, action_mask):
        traced.append(stock.shape)
        return rule(stock, jnp)

    result = evaluate(policy, "TypeMating4-v1", batched=batched, **SHORT)
    assert result.method == "exact" and sorted(traced) == sorted(shapes)
    assert result == evaluate(lambda stock: int(rule(stock, np)), "TypeMating4-v1", **SHORT)


def test_a_jitted_policy_is_not_compiled_again_for_each_problem_of_a_suite():
    traced, problems = [], suite("mixed4-validation")[:3]

    @jax.jit
    def policy(observation):
        traced.append(len(observation["stock"]))
        return rule(observation["stock"], jnp)

    result = evaluate_suite(policy, problems, batched=True, **SHORT)
    assert sorted(traced) == [32, 512]
    for problem, found in zip(problems, result.evaluations, strict=True):
        assert found == evaluate(lambda stock: rule(stock, np), problem, batched=True, **SHORT)
