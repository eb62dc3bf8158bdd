"""Costs with no grid, in any number of variables: each is the least action of a path.

A path lives in a `space`, `descent` moves it to a minimum of the action, and `routes` are the
distinct minima that lead to the event.
"""
