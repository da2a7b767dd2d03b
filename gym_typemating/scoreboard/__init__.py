"""Policies by name, and their results side by side."""
