"""Measuring a policy's gain (its long-run average reward), exactly or by simulation."""
