"""Reading logs of arrivals."""
