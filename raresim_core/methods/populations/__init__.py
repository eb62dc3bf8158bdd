"""Algorithms whose walkers move together, and are copied or dropped after each interval."""
