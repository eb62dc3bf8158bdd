"""Averages over the Gibbs measure, and the best temperatures for them."""
