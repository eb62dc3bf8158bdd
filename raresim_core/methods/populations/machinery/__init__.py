"""What the algorithms with a population of walkers share."""
