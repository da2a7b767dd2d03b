"""State spaces, symmetries, Markov chains and value iteration."""
