"""Colours, type and text."""
