"""Signs that dt is changing the answer by much.

The Euler chain parts from the diffusion in five ways, and there is a check for each:

- a step is long beside the time in which the drift changes;
- each step adds ln|1 + λ dt| − Re λ dt to the growth of a mode λ, which can cancel a light damping;
- a singular drift throws the rare step that lands near its pole far away, perhaps into the event;
- a path that starts within a step of A can cross its edge and come back unseen;
- a wall turns the drift of a step that passes it into a push away from it.

With inertia the scheme is another, and `inertia_doubt` takes the place of the first two.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..engine.passes import BLOCK
from ..methods import algorithm_for
from ..methods.algorithm import make_queue
from ..methods.equilibrium.instability import THROW, may_have_a_pole
from ..methods.pilots import as_ams
from ..methods.replicas.base import ReplicaAlgorithm
from ..methods.replicas.journaled import JournaledRun
from ..methods.single_run import PILOT_SEED
from ..problem import Problem, ProblemError
from ..problem.boundaries import limits, ranges
from ..problem.callbacks import lacks_function
from ..problem.declarations import PROBABILITY
from ..problem.dynamics.underdamped import bodies_of
from ..problem.formula import margin, names_in
from ..problem.wording import readable
from ..theory.markov.grid import OVERSHOOT
from ..theory.stiffness import drift_at, linearised, step_across, step_sizes

# Reasoned, not calibrated: each check works out a bias from the scheme, and warns past `MUCH`.
MUCH = math.log(2.5)  # a change in ln p
COARSE_STEP = 0.25  # dt times the drift's rate of change
BARELY_TURNING = 0.05  # Im λ over Re λ, which a projection can give a mode that is real
COARSE_TURN = 1.0  # ω dt, at which there are six steps to a period
UNFELT = 0.5  # the weight of a fast mode that the event does not feel
BY_POSITIONS = 1 / 3  # the share of that error which an event on positions alone is taken to feel

# What the pilots may cost.
SEED, PILOT_REPLICAS, PILOT_RUNS = PILOT_SEED + 1, 100, 4
LOOKS, LOOKED_STEPS, PILOT_STEPS, TRACED_NUMBERS = 64, 10**6, 2 * 10**7, 10**6
SLOWER_IN_PYTHON, CHEAP_SITES = 1000, 32

REMEDY = "or extrapolate to dt = 0"


def time_step_doubt(problem: Problem, log_estimate: float | None) -> str:
    """Why the Euler chain's answer may be far from the diffusion's, or nothing."""
    if not problem.dynamics.diffuses or lacks_function(problem.callbacks):
        return ""
    try:
        problem = algorithm_for(problem).prepare(problem)
        modes = _modes(problem)
        if problem.dynamics.has_inertia:
            share = MUCH / _sensitivity(problem, log_estimate)
            doubt = inertia_doubt(problem, modes.values, modes.weights, share)
            return f"{doubt}, {REMEDY}." if doubt else _thrown(problem) or _near(problem)
        return (
            _too_long(problem, modes)
            or _misgrown(problem, modes, log_estimate)
            or _bounced(problem, modes)
            or _thrown(problem)
            or _near(problem)
        )
    except ProblemError:  # a trial run met a fault that the study's own did not
        return ""


class _Modes(NamedTuple):
    """The modes of the drift's Jacobian, as [point, mode], at the start and where paths go."""

    values: np.ndarray  # λ
    weights: np.ndarray  # each one's share of the spread of paths towards the event
    duration: float  # of a long path
    points: np.ndarray
    times: np.ndarray


def _affordable(problem: Problem, steps: int) -> int:
    in_python = any(not callback.is_numba for callback in problem.callbacks.values())
    if problem.model.fields:
        steps //= max(problem.dimension // CHEAP_SITES, 1)
    return steps // SLOWER_IN_PYTHON if in_python else steps


def _visited(problem: Problem) -> np.ndarray:
    """The state of the problem's own algorithm now and then, while it makes a few runs."""
    batch = algorithm_for(problem)(problem, make_queue(SEED, 0, 10**4))
    looks = max(min(LOOKS, 2000 // problem.dimension**2), 4)
    states = [batch.chain.start]
    for _ in range(looks):
        batch.advance(_affordable(problem, LOOKED_STEPS) // (looks * BLOCK) + 1)
        if batch.done:
            break
        states.append(batch.walkers.trace[:, 0, 0].copy())
    return np.array(states)


@lru_cache(maxsize=64)
def _modes(problem: Problem) -> _Modes:
    states, formulas = _visited(problem), problem.formulas
    points, times = states[:, : problem.dimension], states[:, -1] * problem.dt
    duration = problem.dt * (problem.horizon_steps or max(states[:, -1].max(), 1))
    near = linearised(problem, points, times, formulas.observable or margin(formulas.target))
    values, vectors = np.linalg.eig(near.jacobians)
    if problem.model.fields:
        is_real = np.abs(values.imag) < BARELY_TURNING * np.abs(values.real)
        values = np.where(is_real, values.real, values)
    damping = np.abs(values.real) + 1 / (2 * duration)
    with np.errstate(all="ignore"):
        seen = np.einsum("pv,pvm->pm", near.slopes, vectors)
        driven = np.linalg.pinv(vectors) @ near.noise
        spreads = np.abs(seen) ** 2 * (np.abs(driven) ** 2).sum(axis=-1) / damping
        weights = spreads / spreads.sum(axis=1, keepdims=True)
    weights = np.where(np.isfinite(weights), weights, 1 / values.shape[1])
    return _Modes(values, weights, duration, points, times)


def _too_long(problem: Problem, modes: _Modes) -> str:
    """A step that is long for the drift. A mode that the event does not feel may be coarser."""
    speeds = np.abs(modes.values)
    felt = np.maximum((speeds * modes.weights).sum(axis=1), COARSE_STEP * speeds.max(axis=1))
    if max(felt[0], np.quantile(felt, 0.75)) * problem.dt <= COARSE_STEP:
        return ""
    fastest = speeds.max(axis=1)
    rate = max(fastest[0], np.quantile(fastest, 0.75))
    return (
        f"dt = {problem.dt:g} is long for this drift, which changes in a time of {1 / rate:.2g}. "
        "The estimate is that of the Euler scheme, and may be far from the diffusion's. "
        f"Try dt = {0.05 / rate:.1g}, {REMEDY}."
    )


def _share_of_damping(problem: Problem, modes: _Modes, among: np.ndarray) -> float:
    """How much Euler steps change the growth of these modes, over their damping."""
    weights, values = modes.weights * among, modes.values
    if not weights.any():
        return 0.0
    excess = np.log(np.abs(1 + values * problem.dt).clip(1e-9)) / problem.dt - values.real
    # Means come before the ratio, since an orbit may gain in one place what it loses in another.
    damping = abs(np.average(values.real, weights=weights)) + 1 / (2 * modes.duration)
    return float(abs((weights * excess).sum(axis=1).mean()) / damping)


def _sensitivity(problem: Problem, log_estimate: float | None) -> float:
    """The change in ln p for each share by which a variance is off."""
    is_signed = problem.quantity.lowest < 0
    if not log_estimate or not math.isfinite(log_estimate) or is_signed:
        return 1.0
    return 1 + max(-log_estimate, 0)


def _misgrown(problem: Problem, modes: _Modes, log_estimate: float | None) -> str:
    """Steps that change a mode's damping, and so by that share the cost of an excursion."""
    kind, sensitivity = problem.kind, _sensitivity(problem, log_estimate)
    oscillates = modes.values.imag != 0
    fed = _share_of_damping(problem, modes, oscillates)
    # Where a path ends at an edge, the crossings that steps miss make up for the wider spread.
    # A sum along the path does not feel it either.
    widened = 0.0
    if not (kind.ends_at_edge or kind.has_memory):
        widened = _share_of_damping(problem, modes, ~oscillates & (modes.values.real < 0))
    share = max(fed, widened)
    if sensitivity * share <= MUCH * (1 - share):
        return ""
    if fed > widened:
        part = "all" if share >= 1 else f"{share:.0%}"
        cause = f"each Euler step feeds the oscillation, which cancels {part} of its damping"
    else:
        cause = (
            f"Euler steps widen the spread of paths by {share:.1%}, "
            "which counts for much in so rare an event"
        )
    return (
        f"At dt = {problem.dt:g} {cause}. The estimate may be several times too high. "
        f"Try dt = {problem.dt * 0.1 / (sensitivity * share):.1g}, {REMEDY}."
    )


def _bounced(problem: Problem, modes: _Modes) -> str:
    """Whether paths often take a step into a wall that is more drift than noise."""
    points, wraps = modes.points, np.array([bounds.wraps for bounds in ranges(problem.model)])
    low, high = limits(problem.model).T
    with np.errstate(all="ignore"):
        moves = drift_at(problem, points, modes.times) * problem.dt
        hits = ((points + moves < low) | (points + moves > high)) & ~wraps
        hits &= np.abs(moves) > step_sizes(problem, points, modes.times)
    if not hits.any():
        return ""
    return (
        f"At ({problem.describe(points[hits.any(axis=1)][0])}) a step of dt = {problem.dt:g} into "
        "the wall is more drift than noise, and the mirror throws it back too far. The estimate "
        f"may be several times too high. Try dt = {problem.dt / 20:.1g}, {REMEDY}."
    )


@lru_cache(maxsize=64)
def _thrown(problem: Problem) -> str:
    """Trace some paths that arrive, and count those that a singular drift threw."""
    if not problem.kind.has_paths or not may_have_a_pole(problem):
        return ""
    paths = _arriving_paths(problem)
    places = [place for path in paths if (place := _throw_on(problem, path)) is not None]
    if len(places) <= len(paths) / 4:
        return ""
    return (
        f"The drift is singular near ({problem.describe(places[0])}), "
        f"and a step of dt = {problem.dt:g} that lands there is thrown far away. "
        f"That happened to {len(places)} of {len(paths)} trial paths that reached the event, "
        "so the estimate may be many times too high. "
        "Use a much smaller dt, or soften the singularity."
    )


def _pilot(problem: Problem) -> Problem:
    """A small AMS with the problem's score. An algorithm that has none is its own pilot."""
    if problem.formulas.score is None or "score" not in algorithm_for(problem).keys:
        return problem
    return as_ams(problem, replicas=PILOT_REPLICAS, score=problem.method.score or "cost_from_start")


def _arriving_paths(problem: Problem) -> list[np.ndarray]:
    pilot = _pilot(problem)
    algorithm = algorithm_for(pilot)
    if not issubclass(algorithm, ReplicaAlgorithm):  # only those can walk a path again
        return []
    paths, steps_left = list[np.ndarray](), _affordable(problem, PILOT_STEPS)
    for index in range(PILOT_RUNS):
        run = JournaledRun(algorithm, pilot, SEED, index)
        while run.outcome is None and run.steps < steps_left and len(run.entries) < 10**5:
            run.advance(_affordable(problem, 5000))
        hits = np.flatnonzero(run.entries["score"] == math.inf)
        for entry in np.random.default_rng(0).permutation(hits)[:3]:
            if run.length(entry) * problem.dimension <= _affordable(problem, TRACED_NUMBERS):
                paths.append(run.path(entry).points)
        steps_left -= run.steps
        if steps_left <= 0:
            break
    return paths


def _throw_on(problem: Problem, path: np.ndarray) -> np.ndarray | None:
    """The first point whose step is all drift, and ends where the drift is quite different."""
    points, times = path[:, : problem.dimension], path[:, problem.dimension]
    if len(points) < 2:
        return None
    with np.errstate(all="ignore"):
        moves = drift_at(problem, points, times) * problem.dt
        usual = np.median(np.abs(np.diff(points, axis=0)), axis=0)
        usual = np.maximum(usual, step_sizes(problem, points, times))[:-1]
        far = (np.abs(moves[:-1]) > THROW * usual) & (usual > 0)
        unresolved = np.abs(np.diff(moves, axis=0)) > 0.75 * np.abs(moves[:-1])
    thrown = (far & unresolved).any(axis=1)
    return points[thrown.argmax()] if thrown.any() else None


def _near(problem: Problem) -> str:
    """A start within a step of A, whose edge the steps move back by their overshoot."""
    if not (problem.kind.is_race and problem.quantity == PROBABILITY):
        return ""
    start, depth = np.array(problem.model.start), margin(problem.formulas.avoid)
    with np.errstate(all="ignore"):
        steps_away = float(problem.evaluate(depth, start) / step_across(problem, depth, start))
    if not steps_away * math.expm1(MUCH) < OVERSHOOT:
        return ""
    factor = f"{readable(1 + OVERSHOOT / steps_away, 2)} times" if steps_away > 0 else "far"
    return (
        f"The start is nearer to A than one step of dt = {problem.dt:g} goes, "
        "so paths that would enter A at once get away. "
        f"The estimate is about {factor} too high. Start further from A, or use a much smaller dt."
    )


# Signs that dt is too long for BAOAB.
#
# It feeds no oscillation, and gives a spring's position exactly its law at equilibrium. But with ω
# the spring's frequency and γ the friction,
#
# - a velocity's variance is short by the share (ω dt)²/4, and the scheme blows up at ω dt = 2;
# - a position spreads (γ dt/2) coth(γ dt/2) times too fast, which only an event on paths feels.


def inertia_doubt(problem: Problem, modes: np.ndarray, weights: np.ndarray, share: float) -> str:
    """Why the estimate may be far from the process's own, or nothing.

    Args:
        problem: One with inertia.
        modes: [point, mode]: the eigenvalues of the drift's Jacobian, first at the start.
        weights: How much the event feels each.
        share: The error in a variance that would change the estimate by much.
    """
    dt, frictions = problem.dt, np.array([body.friction for body in bodies_of(problem)])
    # A damped spring has λ² + γλ + ω² = 0.
    frequencies = np.sqrt(np.abs(modes[..., None] * (modes[..., None] + frictions)).min(axis=-1))
    felt = np.maximum((frequencies * weights).sum(axis=1), UNFELT * frequencies.max(axis=1))
    frequency = max(felt[0], np.quantile(felt, 0.75))
    longest_turn = min(2 * math.sqrt(share / _exposure(problem)), COARSE_TURN)
    if frequency * dt > longest_turn:
        return (
            f"dt = {dt:g} is long for this potential, in which a swing takes "
            f"{2 * math.pi / frequency:.2g}. The estimate is that of the BAOAB scheme, and may be "
            f"far from the process's. Try dt = {longest_turn / frequency / 4:.1g}"
        )
    half = frictions.max() * dt / 2
    haste = half / math.tanh(half)
    if problem.kind.has_paths and math.log(haste) > share:
        return (
            f"dt = {dt:g} is long beside the time 1/γ = {1 / frictions.max():.2g} in which a "
            f"velocity is forgotten, so positions spread {haste:.3g} times too fast. "
            f"Try dt = {math.sqrt(share) / frictions.max():.1g}"
        )
    return ""


def _exposure(problem: Problem) -> float:
    formulas, velocities = problem.formulas, problem.model.variables[problem.dimension // 2 :]
    seen = names_in(formulas.avoid, formulas.observable or formulas.target)
    return BY_POSITIONS if seen.isdisjoint(velocities) else 1.0
