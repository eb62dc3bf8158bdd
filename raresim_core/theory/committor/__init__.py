"""The chance of the event from each point, and the variance of splitting at the ε in use."""
