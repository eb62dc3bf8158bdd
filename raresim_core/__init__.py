"""Estimate rare events by splitting, and judge the score that drives it.

    import raresim_core as rs

    problem = rs.load("maier-stein")
    print(rs.run(problem, runs=200, seed=1).describe())
    print(rs.loss(problem, score="x").verdict)

The names here are the public interface. They load on first use, so that bad input is refused at
once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .problem import Problem, ProblemError, load, loads, presets
from .problem.keys import late_keys
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .methods.outcome import Failure
    from .notebook import dashboard, plot
    from .plans.plan import Candidate
    from .running.choice import Choice
    from .running.extrapolation import Limit
    from .running.result import Result
    from .scores.assessment import Assessment
    from .scores.clones import TwoClones, two_clones
    from .scores.improvement import Improvement, improve
    from .scores.judging import Report, judge
    from .scores.optimal import committor, quasipotential
    from .scores.prediction import Prediction, predict
    from .scores.routes import Route
    from .scores.variance_from_runs import variance_shares
    from .studies.comparison import Comparison, load_study
    from .studies.estimating import compare, history, rate_function, run, sweep
    from .studies.ideal import Ideal, ideal
    from .studies.reactive import ReactivePaths, reactive_paths
    from .studies.tails import Tail, tail
    from .studies.trends import Trend
    from .theory.action.routes import Instanton, instanton
    from .theory.cancelling import Cancelled
    from .theory.equilibrium import Ladder, ladder
    from .theory.loss.conditions import Conditions, FixedLevels
    from .theory.loss.curve import Loss, loss
    from .theory.loss.verdict import Judgement
    from .theory.markov.variance import VarianceShares
    from .theory.requirements import NoTheory

late_keys.append(lambda: import_module(".methods", __name__))

_HOMES = {
    "methods.outcome": ("Failure",),
    "notebook": ("dashboard", "plot"),
    "plans.plan": ("Candidate",),
    "running.choice": ("Choice",),
    "running.result": ("Result",),
    "scores.assessment": ("Assessment",),
    "scores.clones": ("TwoClones", "two_clones"),
    "scores.improvement": ("Improvement", "improve"),
    "scores.routes": ("Route",),
    "running.extrapolation": ("Limit",),
    "scores.judging": ("Report", "judge"),
    "scores.optimal": ("committor", "quasipotential"),
    "scores.prediction": ("Prediction", "predict"),
    "scores.variance_from_runs": ("variance_shares",),
    "studies.comparison": ("Comparison", "load_study"),
    "studies.estimating": ("compare", "history", "rate_function", "run", "sweep"),
    "studies.ideal": ("Ideal", "ideal"),
    "studies.reactive": ("ReactivePaths", "reactive_paths"),
    "studies.tails": ("Tail", "tail"),
    "studies.trends": ("Trend",),
    "theory.cancelling": ("Cancelled",),
    "theory.equilibrium": ("Ladder", "ladder"),
    "theory.loss.conditions": ("Conditions", "FixedLevels"),
    "theory.loss.curve": ("Loss", "loss"),
    "theory.loss.verdict": ("Judgement",),
    "theory.markov.variance": ("VarianceShares",),
    "theory.action.routes": ("Instanton", "instanton"),
    "theory.requirements": ("NoTheory",),
}

__all__ = [
    "Assessment",
    "Cancelled",
    "Candidate",
    "Choice",
    "Comparison",
    "Conditions",
    "Failure",
    "FixedLevels",
    "Ideal",
    "Improvement",
    "Instanton",
    "Judgement",
    "Ladder",
    "Limit",
    "Loss",
    "NoTheory",
    "Prediction",
    "Problem",
    "ProblemError",
    "ReactivePaths",
    "Report",
    "Result",
    "Route",
    "Tail",
    "Trend",
    "TwoClones",
    "VarianceShares",
    "committor",
    "compare",
    "dashboard",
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
    "quasipotential",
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
