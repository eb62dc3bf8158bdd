"""A finished estimate in words, whichever algorithm made it."""

from raresim_core import Result
from raresim_core.problem.wording import readable


def headline(result: Result) -> str:
    if result.status != "ok":
        return f"No estimate: {result.status}"
    symbol = "Rate k̂" if result.problem.kind.is_rate else "p̂"
    return f"{symbol} = {result.headline}"


def times(result: Result) -> str:
    """What a rate stands for. Nothing for another estimate."""
    if result.mean_time is None:
        return ""
    wait = f"mean time {readable(result.mean_time)}"
    if result.duration is None:
        return wait
    return f"{wait}; the crossing lasts {readable(result.duration, 2)}"


def factors(result: Result) -> str:
    """How cycles round A made a rate. Nothing if they did not."""
    measures = result.measures
    if "cycle_chance" not in measures:
        return ""
    return (
        f"That is {readable(measures['flux'])} attempts in a unit of time, "
        f"each with a chance of {readable(measures['cycle_chance'])}."
    )
