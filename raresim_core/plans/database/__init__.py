"""Saved studies: an SQLite file with a row for each run."""
