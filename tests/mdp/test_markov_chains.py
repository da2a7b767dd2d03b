import numpy as np
import pytest
from scipy import sparse

from gym_typemating.mdp import markov_chains
from gym_typemating.utils.errors import NotConvergedError


def test_a_large_slow_chain_is_solved_in_few_iterations(monkeypatch):
    size, up, down = 60, 0.26, 0.24
    walk = sparse.diags([down, 1 - up - down, up], [-1, 0, 1], (size, size)).tolil()
    walk[0, 0], walk[-1, -1] = 1 - up, 1 - down
    each = (up / down) ** np.arange(size)
    monkeypatch.setattr(markov_chains, "_iteration_limit", lambda transitions: 3000)
    shares = markov_chains.long_run_shares(sparse.kron(walk, walk, format="csr"))
    np.testing.assert_allclose(shares, np.kron(each, each) / each.sum() ** 2, atol=1e-10)


@pytest.mark.parametrize("size", [30, 1600])
@pytest.mark.parametrize("leak", [0.1, 1e-4, 1e-10])
def test_a_chain_of_two_halves_with_a_rare_way_between_them_is_right_or_refused(size, leak):
    rng, eye = np.random.default_rng(0), sparse.identity(size // 2, format="csr")
    half = sum(eye[rng.permutation(size // 2)] for _ in range(6)) / 6
    chain = sparse.kron([[1 - 3 * leak, 3 * leak], [leak, 1 - leak]], half, format="csr")
    costs = np.repeat([[0.0], [1.0]], size // 2, axis=0)
    try:
        assert markov_chains.long_run_means(chain, costs) == pytest.approx(0.75, abs=1e-5)
    except NotConvergedError:
        assert size > 1500 and leak < 1e-9
