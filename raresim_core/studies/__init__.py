"""Runs put to use: one that is watched, or many."""
