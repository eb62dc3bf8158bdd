"""Estimate rare events by splitting, and judge the score that drives it.

    import raresim_core as rs

    problem = rs.load("maier-stein")
    print(rs.run(problem, runs=200, seed=1).describe())
    print(rs.loss(problem, score="x").verdict)

The names here are the public interface. They load on first use, so that bad input is refused at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .problem import Problem, ProblemError, load, loads, presets

if TYPE_CHECKING:
    from .studies.result import Result
    from .studies.running import run
    from .theory.grid import NoTheory
    from .theory.loss import Loss, loss

__version__ = "0.1.0"

_HOMES = {
    "studies.result": ("Result",),
    "studies.running": ("run",),
    "theory.grid": ("NoTheory",),
    "theory.loss": ("Loss", "loss"),
}

__all__ = ["Loss", "NoTheory", "Problem", "ProblemError", "Result", "load", "loads", "loss", "presets", "run"]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
