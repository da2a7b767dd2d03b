"""Scoring policies: their gains, and their gaps from the optimum or from a bound on it."""
