"""Figures along the levels of the score, which share one axis."""
