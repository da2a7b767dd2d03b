"""Training runs: recipes, the learning loop, checkpoints and curves."""
