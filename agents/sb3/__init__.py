"""Glue for Stable-Baselines3: base classes, a ``VecEnv``, environment checks and ``.zip`` files."""
