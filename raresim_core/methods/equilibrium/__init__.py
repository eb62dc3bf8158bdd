"""Algorithms that average over time."""
