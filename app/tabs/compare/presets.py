"""The ready-made studies that suit a problem."""

import raresim_core as rs
from raresim_core.methods import InfiniteSwapping, RateAlgorithm, algorithm_of, algorithms_for
from raresim_core.problem.first_score import AUTO
from raresim_core.problem.keys import KEYS
from raresim_core.studies import candidates

LIMIT = "Extrapolate to dt → 0"
OPENED = {"Candidates": "Opened comparison", "Sweep": "Opened sweep"}  # their titles, by kind

Texts = dict[str, str]  # a study's `kind`, and the text of its fields


def _listed(value: float, *factors: float) -> str:
    return ", ".join(f"{value * factor:.4g}" for factor in factors)


def _scores(problem: rs.Problem) -> list[str]:
    """The problem's own score comes first. One that it does not offer itself stands beside auto."""
    own = problem.method.score
    if own is None or "method.score" in problem.callbacks:
        return []
    offered = list(problem.scores.values())
    if own not in offered:
        offered.insert(0, AUTO)
    return list(dict.fromkeys([own, *offered]))[: candidates.MAX_CANDIDATES]


def _candidates(problem: rs.Problem) -> dict[str, str]:
    """Ready-made lists of candidates, by what they vary."""
    suggested = candidates.suggestions(problem)
    if "score" in algorithm_of(problem).keys and len(scores := _scores(problem)) > 1:
        suggested.pop("Scores", None)
        suggested = {"Scores": scores} | suggested
    if algorithm_of(problem).family == "particles":
        # The others would take far too long over as many runs as these need.
        fitting = algorithms_for(problem.event.kind, problem.model.dynamics)
        suggested["Algorithms"] = [
            candidates.as_rival(problem, name)
            for name, one in fitting.items()
            if one.family == "particles"
        ]
    if issubclass(algorithm_of(problem), RateAlgorithm):
        # Counting would see no transition, and take longest.
        fitting = algorithms_for(problem.event.kind, problem.model.dynamics)
        guided = [name for name, one in fitting.items() if "score" in one.keys]
        suggested = {"Algorithms": guided} | suggested | {"Algorithms": guided}
    return {title: " | ".join(some) for title, some in suggested.items()}


def _swept_values(problem: rs.Problem) -> dict[str, str]:
    """Ready-made values to sweep, by key."""
    kind, algorithm = problem.kind, algorithm_of(problem)
    found = {}
    if (
        problem.dynamics.needs_epsilon
        or problem.model.epsilon != 1
        or not issubclass(algorithm, RateAlgorithm)
    ):
        found["epsilon"] = _listed(problem.model.epsilon, 3, 2, 1.4, 1)
    if problem.dynamics.diffuses and kind.has_paths:
        found["dt"] = _listed(problem.dt, 8, 4, 2, 1)
    if "replicas" in algorithm.keys:
        found["replicas"] = "25, 50, 100, 200"
    if "kill" in algorithm.keys:
        found["kill"] = _listed(problem.method.replicas // 10 or 1, 1, 3, 5, 8)
    if kind.is_escape and problem.event.horizon:
        found["horizon"] = _listed(problem.event.horizon, 1 / 16, 1 / 4, 1 / 2, 1)
    if not kind.has_paths:
        found["temperatures"] = "2, 3, 4, 5"
        found["swap_rate"] = _listed(1 / problem.dt, 2e-4, 2e-3, 0.02, 0.2, 1)
    for name, value in list(problem.parameters.items())[:3]:
        key = candidates.swept_key(problem, f"parameters.{name}")
        found[key] = _listed(value or 1, 0.6, 0.8, 1)
    return found


def _swappers(problem: rs.Problem) -> str:
    """The algorithms that have a swap rate, and then their limit as it grows."""
    fitting = algorithms_for(problem.event.kind, problem.model.dynamics).values()
    names = [one.name for one in fitting if "swap_rate" in one.keys]
    if problem.dynamics.diffuses:
        names += [one.name for one in fitting if issubclass(one, InfiniteSwapping)]
    return " | ".join(names)


def presets_for(problem: rs.Problem) -> dict[str, Texts]:
    """The fields of each ready-made study, by its title."""
    event, kind = problem.event, problem.kind
    runs, compared = str(algorithm_of(problem).usual_runs), _candidates(problem)
    found = {
        f"Compare: {title}": {"kind": "Candidates", "candidates": some, "runs": runs}
        for title, some in compared.items()
    }
    rivals = {"horizon": compared["Algorithms"], "swap_rate": _swappers(problem)}
    for key, numbers in _swept_values(problem).items():
        found[f"Sweep: {key}"] = {
            "kind": "Sweep",
            "key": candidates.spelled(problem, key) if key in KEYS else key,
            "values": numbers,
            "candidates": rivals.get(key, ""),
            "runs": runs,
        }
    if problem.dynamics.diffuses:
        found[LIMIT] = {"kind": "Limit", "runs": runs}
    if kind.has_paths:
        formula = problem.model.variables[-1]
        found["Reactive paths"] = {"kind": "Reactive paths", "formula": formula, "runs": "30"}
        title = "Every threshold, and return times" if kind.is_escape else "Every threshold"
        found[title] = {"kind": "Every threshold", "runs": "60"}
    if kind.has_memory:
        found["Rate function"] = {
            "kind": "Rate function",
            "thresholds": _listed(event.threshold or 0, 0.5, 0.75, 1),
            "horizons": _listed(event.horizon or 0, 1, 1.5, 2),
            "runs": "32",
        }
    found["The ideal case"] = {
        "kind": "Ideal case",
        "distribution": "norm",
        "threshold": "5",
        "runs": "2000",
    }
    return found
