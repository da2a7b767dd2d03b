import numpy as np
from scipy import sparse

from gym_typemating.mdp import markov_chains


def test_a_large_slow_chain_is_solved_in_few_iterations(monkeypatch):
    size, up, down = 60, 0.26, 0.24
    walk = sparse.diags([down, 1 - up - down, up], [-1, 0, 1], (size, size)).tolil()
    walk[0, 0], walk[-1, -1] = 1 - up, 1 - down
    each = (up / down) ** np.arange(size)
    monkeypatch.setattr(markov_chains, "_iteration_limit", lambda transitions: 3000)
    shares = markov_chains.long_run_shares(sparse.kron(walk, walk, format="csr"))
    np.testing.assert_allclose(shares, np.kron(each, each) / each.sum() ** 2, atol=1e-10)
