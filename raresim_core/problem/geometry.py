"""Where A and B lie: find points in them, check that they make sense, and frame them in a window."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .errors import ProblemError
from .formula import Node, margin, node

if TYPE_CHECKING:
    from .problem import Problem

ROUNDS, SAMPLES = 24, 256


def check(problem: "Problem") -> None:
    """Refuse a start or sets that make the event meaningless, naming a point at fault."""
    formulas, start, kind = problem.formulas, problem.model.start, problem.event.kind
    at_start = problem.describe(start)
    if problem.evaluate(formulas.avoid, start):
        message = f"The start ({at_start}) lies in A, so every path fails at once. Move it, or shrink A."
        raise ProblemError("model.start", message)
    if kind == "exit" and problem.evaluate(formulas.target, start):
        raise ProblemError(
            "model.start", f"The start ({at_start}) is outside the domain. Move it, or widen the domain."
        )
    if error := bad_rate(problem, np.array(start)):
        raise error
    defined = {
        "model.drift" if formulas.potential is None else "model.potential": formulas.drift or [formulas.potential],
        "model.sigma": {entry for row in formulas.sigma for entry in row},
        "event.avoid": [margin(formulas.avoid)],
        {"exit": "event.domain"}.get(kind, "event.target"): [margin(formulas.target)] * (formulas.observable is None),
    }
    for key, trees in defined.items():
        found = [problem.evaluate(tree, start) for tree in trees if tree is not None]
        if np.isnan(found).any() or (key.startswith("model") and np.isinf(found).any()):
            what = "Its gradient" if key == "model.potential" and formulas.drift else "It"
            message = f"{what} is undefined at the start ({at_start}){_raised(problem, key)}. Change either one."
            raise ProblemError(key, message)
    if kind == "hitting" and (shared := find_point(problem, node("and", formulas.avoid, formulas.target))) is not None:
        raise overlap_error(problem, shared)


def _raised(problem: "Problem", key: str) -> str:
    fault = getattr(problem.callbacks.get(key), "fault", "")
    return fault and f" (the function raised {fault})"


def bad_rate(problem: "Problem", point: np.ndarray) -> ProblemError | None:
    for index, tree in enumerate(problem.formulas.rates):
        if not 0 <= (rate := float(problem.evaluate(tree, point))) < np.inf:
            message = (
                f"The rate of jump {index + 1} is {rate:g} at ({problem.describe(point)}). It must be a finite number, "
                "0 or more, wherever the process can go: use max(…, 0), or let the jumps that lead there have rate 0."
            )
            return ProblemError("model.jumps", message)
    return None


def overlap_error(problem: "Problem", point: np.ndarray) -> ProblemError:
    message = f"A and B overlap: ({problem.describe(point)}) lies in both. Change one so that they are apart."
    return ProblemError("event.target", message)


def undefined_score(problem: "Problem", point: np.ndarray) -> ProblemError:
    message = (
        f"The score is undefined at ({problem.describe(point)}), where a path goes{_raised(problem, 'method.score')}. "
        "Define it wherever paths can go, for instance with abs or max."
    )
    return ProblemError("method.score", message)


def find_point(problem: "Problem", region: Node) -> np.ndarray | None:
    """A point of the region, near the start if there is a choice, or None if the search finds none.

    A cloud of points follows the region's margin downhill, so even a tiny disc is found.
    """
    start = np.array(problem.model.start)
    if problem.evaluate(region, start):
        return start
    window = problem.model.window
    scale = np.ones_like(start) if window is None else np.ptp(window, axis=1) / 2
    depth, random = margin(region), np.random.default_rng(0)
    centre, reach = start, 1.0
    for _ in range(ROUNDS):
        radii = reach * 10 ** random.uniform(-2, 0.7, (SAMPLES, 1))
        cloud = np.vstack([centre, centre + radii * scale * random.standard_normal((SAMPLES, len(start)))])
        inside = cloud[problem.evaluate(region, cloud)]
        if len(inside):
            return inside[np.linalg.norm((inside - start) / scale, axis=1).argmin()]
        best = cloud[np.nan_to_num(problem.evaluate(depth, cloud), nan=np.inf).argmin()]
        # Bounded growth: sets that only meet far beyond anything a path will see do not count.
        reach = min(max(float(np.linalg.norm((best - centre) / scale)), reach / 4), 20.0)
        centre = best
    return None


def descend(cost: Callable[[np.ndarray], np.ndarray], dimension: int, rounds: int = 60) -> tuple[np.ndarray, float]:
    """The unit vector at which a cost is least, as far as a shrinking cloud of them finds. NaN counts as +∞."""
    random, best, reach, least = np.random.default_rng(0), np.zeros(dimension), 1.0, np.inf
    for _ in range(rounds if dimension > 1 else 1):
        cloud = best + reach * 10 ** random.uniform(-1, 0.5, (SAMPLES, 1)) * random.normal(size=(SAMPLES, dimension))
        cloud /= np.linalg.norm(cloud, axis=1, keepdims=True)
        costs = np.nan_to_num(cost(cloud), nan=np.inf, posinf=np.inf)
        if costs.min() < least:
            reach = float(np.linalg.norm(cloud[costs.argmin()] - best))
            best, least = cloud[costs.argmin()], float(costs.min())
        elif least < np.inf:
            reach /= 3
    return best, least


def scatter(problem: "Problem", count: int) -> np.ndarray:
    """The same points every time, spread over the frame."""
    low, high = frame(problem).T
    return np.random.default_rng(0).uniform(low, high, (count, problem.dimension))


def frame(problem: "Problem") -> np.ndarray:
    """The window, or else a box around the start and the near sides of A and B: (low, high) a variable."""
    if problem.model.window is not None:
        return np.array(problem.model.window)
    start = np.array(problem.model.start)
    points = [start]
    for region in (problem.formulas.avoid, problem.formulas.target):
        if (found := find_point(problem, region)) is not None:
            ray = start + np.linspace(0, 1, 200)[:, None] * (found - start)
            points.append(np.vstack([ray[problem.evaluate(region, ray)], found])[0])
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    span = (high - low).max() or 1.0
    room = np.maximum(0.3 * span, (span - (high - low)) / 2)
    return np.column_stack([low - room, high + room])
