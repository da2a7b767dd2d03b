"""Users' policies and environments, in the form that measuring needs."""
