"""Building a problem, or a sequence of arrivals to replay, from a user's tables."""
