"""The least cost of going from one place to another."""
