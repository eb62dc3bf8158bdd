"""What the algorithms with particles share."""
