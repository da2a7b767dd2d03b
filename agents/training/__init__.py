"""Training: recipes, runs, checkpoints, learning curves and callbacks."""
