"""What the algorithms with replicas share."""
