"""From a user's own tables to a problem, and to recorded arrivals."""
