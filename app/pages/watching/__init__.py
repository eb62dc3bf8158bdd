"""The plots of the Watch tab, for each family of algorithms."""
