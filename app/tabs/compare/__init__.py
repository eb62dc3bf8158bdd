"""The Compare tab, and the studies that it offers."""
