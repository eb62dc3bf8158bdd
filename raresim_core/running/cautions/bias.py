"""Moved to `methods.bias`."""

from ...methods.bias import UNSEEN

__all__ = ["UNSEEN"]
