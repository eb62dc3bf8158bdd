"""How a long calculation lets its caller stop it."""

from collections.abc import Callable

Checkpoint = Callable[[], object]  # called now and then; it raises `Cancelled` to cancel


class Cancelled(Exception):
    """Raise it in a `progress` or a `checkpoint` to stop a calculation. It may give a reason.

    It is no `ProblemError`, so nothing takes it for a fault of the problem and goes on.

    Examples:
        >>> def give_up(done):
        ...     raise rs.Cancelled("Enough.")
        >>> try:
        ...     rs.run(rs.load("double-well"), seed=1, progress=give_up)
        ... except rs.Cancelled as reason:
        ...     print(reason)
        Enough.
    """


def carry_on() -> None:
    """The checkpoint that never cancels."""
