"""The exact solver, the optimal policy, and the MDP as arrays."""
