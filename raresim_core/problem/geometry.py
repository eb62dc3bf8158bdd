"""Where A and B lie: find points in them, check that they make sense, and frame them in a window."""

from typing import TYPE_CHECKING

import numpy as np

from .errors import ProblemError
from .formula import Node, margin, node

if TYPE_CHECKING:
    from .problem import Problem

ROUNDS, SAMPLES = 24, 256


def check(problem: "Problem") -> None:
    """Refuse a start or sets that make the event meaningless, naming a point at fault."""
    formulas, start = problem.formulas, problem.model.start
    at_start = problem.describe(start)
    if problem.evaluate(formulas.avoid, start):
        message = f"The start ({at_start}) lies in A, so every path fails at once. Move it, or shrink A."
        raise ProblemError("model.start", message)
    defined = {
        "model.drift" if formulas.potential is None else "model.potential": formulas.drift,
        "model.sigma": {entry for row in formulas.sigma for entry in row},
        "event.avoid": [margin(formulas.avoid)],
        "event.target": [margin(formulas.target)],
    }
    for key, trees in defined.items():
        found = [problem.evaluate(tree, start) for tree in trees]
        if np.isnan(found).any() or (key.startswith("model") and np.isinf(found).any()):
            what = "Its gradient" if key == "model.potential" else "It"
            raise ProblemError(key, f"{what} is undefined at the start ({at_start}). Change either one.")
    if (shared := find_point(problem, node("and", formulas.avoid, formulas.target))) is not None:
        raise overlap_error(problem, shared)


def overlap_error(problem: "Problem", point: np.ndarray) -> ProblemError:
    message = f"A and B overlap: ({problem.describe(point)}) lies in both. Change one so that they are apart."
    return ProblemError("event.target", message)


def undefined_score(problem: "Problem", point: np.ndarray) -> ProblemError:
    message = (
        f"The score is undefined at ({problem.describe(point)}), where a path goes. "
        "Define it everywhere outside A and B, for instance with abs or max."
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
