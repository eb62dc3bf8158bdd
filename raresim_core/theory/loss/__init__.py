"""Loss(l), which says what a score will cost as ε falls."""
