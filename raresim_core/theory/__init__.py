"""What can be worked out about a problem and its score from equations, without a run."""
