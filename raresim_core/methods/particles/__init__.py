"""Algorithms that start from one particle, which splits or is pushed."""
