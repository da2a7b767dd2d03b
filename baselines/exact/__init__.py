"""The solver, the optimal policy, and the model as data."""
