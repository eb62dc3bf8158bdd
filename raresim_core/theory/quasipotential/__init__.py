"""The least cost of going from one place to another."""

from .costs import Costs, landscape_key
from .grid import crossing
from .window import costs_on, window_for

__all__ = ["Costs", "costs_on", "crossing", "landscape_key", "window_for"]
