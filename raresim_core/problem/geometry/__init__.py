"""Where the start and the sets lie, and how large things are. Nothing here assumes a unit."""
