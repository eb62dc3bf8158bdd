"""Judge a score, predict what it will cost, and improve it."""
