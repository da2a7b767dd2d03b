"""Policies by name, and several on one problem."""
