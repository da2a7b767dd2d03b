"""Measuring the gain of a policy, exactly or by simulation."""
