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
    from .notebook import plot
    from .studies.clones import TwoClones, two_clones
    from .studies.comparison import Comparison
    from .studies.histories import history
    from .studies.ideal import Ideal, ideal
    from .studies.improvement import Improvement, improve
    from .studies.judging import Report, judge
    from .studies.prediction import Prediction, predict
    from .studies.reactive import ReactivePaths, reactive_paths
    from .studies.result import Result
    from .studies.running import compare, rate_function, run, sweep
    from .studies.shares import variance_shares
    from .studies.storage import load_study
    from .studies.tails import Tail, tail
    from .theory.action import Instanton, instanton
    from .theory.grid import NoTheory
    from .theory.ladder import Ladder, ladder
    from .theory.loss import Loss, loss
    from .theory.variance_shares import VarianceShares

__version__ = "0.1.0"

_HOMES = {
    "notebook": ("plot",),
    "studies.clones": ("TwoClones", "two_clones"),
    "studies.comparison": ("Comparison",),
    "studies.histories": ("history",),
    "studies.ideal": ("Ideal", "ideal"),
    "studies.improvement": ("Improvement", "improve"),
    "studies.judging": ("Report", "judge"),
    "studies.prediction": ("Prediction", "predict"),
    "studies.reactive": ("ReactivePaths", "reactive_paths"),
    "studies.result": ("Result",),
    "studies.running": ("compare", "rate_function", "run", "sweep"),
    "studies.shares": ("variance_shares",),
    "studies.storage": ("load_study",),
    "studies.tails": ("Tail", "tail"),
    "theory.action": ("Instanton", "instanton"),
    "theory.grid": ("NoTheory",),
    "theory.ladder": ("Ladder", "ladder"),
    "theory.loss": ("Loss", "loss"),
    "theory.variance_shares": ("VarianceShares",),
}

__all__ = [
    "Comparison",
    "Ideal",
    "Improvement",
    "Instanton",
    "Ladder",
    "Loss",
    "NoTheory",
    "Prediction",
    "Problem",
    "ProblemError",
    "ReactivePaths",
    "Report",
    "Result",
    "Tail",
    "TwoClones",
    "VarianceShares",
    "compare",
    "history",
    "ideal",
    "improve",
    "instanton",
    "judge",
    "ladder",
    "load",
    "load_study",
    "loads",
    "loss",
    "plot",
    "predict",
    "presets",
    "rate_function",
    "reactive_paths",
    "run",
    "sweep",
    "tail",
    "two_clones",
    "variance_shares",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
