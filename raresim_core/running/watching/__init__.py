"""One run with its whole history."""
