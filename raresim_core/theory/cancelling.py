"""How a long calculation lets its caller stop it."""

from collections.abc import Callable

Checkpoint = Callable[[], object]  # called now and then; it raises to cancel


def carry_on() -> None:
    """The checkpoint that never cancels."""
