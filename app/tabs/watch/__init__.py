"""The Watch tab, with a view for each family of algorithms."""
