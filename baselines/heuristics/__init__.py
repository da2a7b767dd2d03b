"""Policies that follow a simple rule."""
