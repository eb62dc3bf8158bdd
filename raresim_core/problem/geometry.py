"""Where A and B lie: find points in them, check that they make sense, and frame them in a window."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .errors import ProblemError
from .formula import Node, margin, node
from .lengths import even_margin, noise_sizes
from .lengths import typical_lengths as typical_lengths
from .states import ends_a_path, reachable_states

if TYPE_CHECKING:
    from .problem import Problem

ROUNDS, SAMPLES = 24, 256
RAYS, FARTHEST = 64, 30  # in a plane; in typical lengths
RADII = np.append(0, np.geomspace(1e-3, FARTHEST, 100))
FEW_STATES, MANY_STATES = 2000, 20_000  # of a jump process: while a problem is built, and later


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
    if kind == "hitting" and (shared := _overlap(problem)) is not None:
        raise overlap_error(problem, shared)


def _overlap(problem: "Problem") -> np.ndarray | None:
    """A point of both A and B that a path can come to, or that shows one set to hide all of the other.

    It is a quick search. An overlap that it misses stops the first run to meet it.
    """
    avoid, target = problem.formulas.avoid, problem.formulas.target
    both = node("and", avoid, target)
    if (shared := _search(problem, both)) is None:
        return None
    jumps = problem.model.dynamics == "jump"
    reachable = reachable_states(problem, FEW_STATES).points if jumps else _within_reach(problem, shared)
    if (reached := _nearest(problem, both, reachable)) is not None:
        return reached
    for one, other in ((avoid, target), (target, avoid)):
        alone = node("and", one, node("not", other))
        if _search(problem, alone) is None and find_point(problem, alone) is None:
            return shared
    return None


def _within_reach(problem: "Problem", far: np.ndarray) -> np.ndarray:
    """Points that a path can come to before it ends, or with its last step, in a plane through the start and `far`."""
    from scipy import ndimage  # slow to import, and most problems have no overlap

    start, lengths = np.array(problem.model.start), typical_lengths(problem)
    along, across = (far - start) / lengths, np.random.default_rng(0).standard_normal(problem.dimension)
    if problem.dimension > 1:
        across -= along * (across @ along) / (along @ along)
    across *= (problem.dimension > 1) * np.linalg.norm(along) / np.linalg.norm(across)
    shares = np.linspace(-2, 2, 241 if problem.dimension <= 10 else 81)
    points = start + lengths * (shares[:, None, None] * along + shares[:, None] * across)
    pieces, middle = ndimage.label(~ends_a_path(problem, points))[0], len(shares) // 2
    return points[ndimage.maximum_filter(pieces == pieces[middle, middle], 9)]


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

    For a jump process it is a state that can occur, unless there are too many to list.
    """
    if problem.model.dynamics == "jump":
        states = reachable_states(problem, FEW_STATES)
        if (found := _nearest(problem, region, states.points)) is not None or states.complete:
            return found
    return _search(problem, region)


def _nearest(problem: "Problem", region: Node, points: np.ndarray) -> np.ndarray | None:
    inside = points[problem.evaluate(region, points)]
    distances = np.linalg.norm((inside - problem.model.start) / typical_lengths(problem), axis=1)
    return inside[distances.argmin()] if len(inside) else None


def _search(problem: "Problem", region: Node) -> np.ndarray | None:
    """A cloud of points follows the region's margin downhill, so even a tiny disc is found."""
    start = np.array(problem.model.start)
    if problem.evaluate(region, start):
        return start
    scale, depth, random = typical_lengths(problem), even_margin(problem, region), np.random.default_rng(0)
    centre, reach = start, 1.0
    for _ in range(ROUNDS):
        radii = reach * 10 ** random.uniform(-2, 0.7, (SAMPLES, 1))
        cloud = np.vstack([centre, centre + radii * scale * random.standard_normal((SAMPLES, len(start)))])
        if (found := _nearest(problem, region, cloud)) is not None:
            return found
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
    """The same points every time, spread over the frame. For a jump process they are states that can occur."""
    (low, high), random = frame(problem).T, np.random.default_rng(0)
    if problem.model.dynamics == "jump":
        states = reachable_states(problem, MANY_STATES).points
        if len(framed := states[((low <= states) & (states <= high)).all(axis=1)]):
            return np.resize(random.permutation(framed), (count, problem.dimension))
    return random.uniform(low, high, (count, problem.dimension))


def frame(problem: "Problem") -> np.ndarray:
    """The window, or else a box around the start and the edges of A and B that face it: (low, high) a variable."""
    if problem.model.window is not None:
        return np.array(problem.model.window)
    return box_around(problem, landmarks(problem))


def landmarks(problem: "Problem") -> np.ndarray:
    """The points that a window must hold."""
    regions = problem.formulas.avoid, problem.formulas.target
    return np.vstack([problem.model.start, *(_edge_points(problem, region) for region in regions)])


def box_around(problem: "Problem", points: np.ndarray) -> np.ndarray:
    """With room to spare. It is square if the variables seem to share a unit."""
    low, high = points.min(axis=0), points.max(axis=0)
    units, noise = np.maximum(typical_lengths(problem), high - low), noise_sizes(problem)
    if noise.all() and (units / noise).max() < 5 * (units / noise).min():
        units = noise * (units / noise).mean()
    extent = (high - low) / units
    span = extent.max() or 1.0
    room = np.maximum(0.3 * span, (span - extent) / 2) * units
    return np.column_stack([low - room, high + room])


def _edge_points(problem: "Problem", region: Node) -> np.ndarray:
    """All round the region's edge if it encloses the start. Otherwise its near side, and any side opposite that."""
    start, lengths, axes = np.array(problem.model.start), typical_lengths(problem), np.eye(problem.dimension)
    nearest = find_point(problem, region)
    if nearest is None or (nearest == start).all():
        return np.empty((0, problem.dimension))
    near = first_entries(problem, region, (nearest - start)[None], np.linspace(0, 1.001, 1002))
    angles = 2 * np.pi * np.arange(RAYS) / RAYS
    around = np.column_stack([np.cos(angles), np.sin(angles)]) if problem.dimension == 2 else np.vstack([axes, -axes])
    hits = first_entries(problem, region, around * lengths, RADII)
    found = np.isfinite(hits[:, 0])
    if not found.all():
        # The two walls of a channel count, but not where a ray only grazes one.
        distances = np.linalg.norm((hits - start) / lengths, axis=1)
        widths = distances + np.roll(distances, len(hits) // 2)
        found = widths <= 1.1 * np.fmin.reduce(widths)
    return np.vstack([near if np.isfinite(near).all() else nearest, hits[found]])


def first_entries(problem: "Problem", region: Node, directions: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Where each ray from the start first enters the region; NaN if it does so at none of the radii."""
    start, rays = np.array(problem.model.start), np.arange(len(directions))
    along = np.broadcast_to(radii[:, None], (len(radii), len(rays)))
    for _ in range(4):
        inside = problem.evaluate(region, start + along[..., None] * directions)
        first = inside.argmax(axis=0)
        along = np.linspace(along[np.maximum(first - 1, 0), rays], along[first, rays], 17)
    return start + np.where(inside.any(axis=0), along[-1], np.nan)[:, None] * directions
