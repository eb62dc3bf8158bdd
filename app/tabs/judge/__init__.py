"""The Judge tab: what a score will cost, why, and a better one."""

from .tab import Judge

__all__ = ["Judge"]
