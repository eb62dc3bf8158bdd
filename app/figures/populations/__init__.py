"""The figures of a weighted ensemble, and of cloning."""
