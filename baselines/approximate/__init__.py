"""An approximate afterstate value function, its fitting, and its greedy policy."""
