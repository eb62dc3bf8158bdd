"""Exact answers for a jump model whose states can be listed, from its master equation."""
