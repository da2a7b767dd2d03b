"""Glue for Stable-Baselines3: a ``VecEnv``, callbacks, environment checks and ``.zip`` files."""
