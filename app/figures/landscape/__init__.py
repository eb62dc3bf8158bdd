"""Figures of the state space: the sets, the score and paths, over a backdrop."""
