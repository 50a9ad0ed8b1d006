"""Comparing two sets of results."""
