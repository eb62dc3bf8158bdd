"""Reasons to doubt an estimate."""
