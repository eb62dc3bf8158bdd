"""What the algorithms at equilibrium share."""
