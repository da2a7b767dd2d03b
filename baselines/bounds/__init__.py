"""Upper bounds on the gain."""
