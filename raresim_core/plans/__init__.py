"""Carry out many runs: stop and go on, save them, or send them to a cluster."""
