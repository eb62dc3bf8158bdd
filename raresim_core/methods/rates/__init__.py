"""Rates: cycles round A and the Hill relation, a steady flux, and one long path."""
