"""The trial of a user's stepper, before a study: does a step depend only on state, t and rng?

Some paths are walked, and then each step is made again from the same arguments, in a shuffled
order. A sound stepper gives the same states. One with fresh noise of its own gives others, but
which of the two goes further is then the toss of a fair coin, whatever came before. If that can be
foretold from the path so far, the stepper has a memory, which no copy of a path would inherit.
"""

import math
from collections.abc import Callable, Hashable
from functools import partial
from threading import RLock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from ..notices import notify
from ..problem import Problem
from ..problem.callbacks import lacks_function
from ..problem.errors import Caution
from ..problem.geometry.states import ends_a_path
from .lanes import ROW
from .single_run import PILOT_SEED

SEED = PILOT_SEED + 4

# Reasoned, not calibrated. `tests/methods/test_stepper_trial.py` has sound and faulty steppers.
FEW_STEPS, MANY_STEPS = 100, 1000  # for a stepper that passes at once, and for any other
ROUNDING = 1e-4  # of the usual step; a solver's tolerance or a GPU's sums may differ by so much
FALSE_ALARMS = 1e-4  # about, by the tail of a sum with random signs
OFTEN = 0.2  # of the steps
RECENT = 16  # steps
NO_ROWS, ALIKE = np.zeros(0, ROW), ("log_estimate", "steps")


class StepperTrial(NamedTuple):
    """What the trial found. The default is a sound stepper."""

    repeats: bool = True  # the same arguments give the same state, to the last bit
    own_noise: float = 0.0  # the share of the steps that differ by more than rounding
    remembered: str = ""  # a variable whose steps depend on earlier calls
    parts: bool = True  # paths from the start differ

    @property
    def is_noisy_itself(self) -> bool:
        """Whether no two of its paths are alike, even with one seed."""
        return self.own_noise > OFTEN and self.parts and not self.remembered

    def has_no_noise(self, rows: np.ndarray) -> bool:
        """Whether the trial met no noise and the runs are all alike, as noise may be seldom."""
        return not self.parts and all(len(np.unique(rows[one])) <= 1 for one in ALIKE)

    def cautions(self, rows: np.ndarray = NO_ROWS) -> list[Caution]:
        if self.has_no_noise(rows):
            return [Caution("no-noise", _NO_NOISE)]
        if self.remembered:
            return [Caution("hidden-state", _MEMORY.format(self.remembered))]
        return [Caution("hidden-state", _OWN_NOISE)] if self.own_noise else []


_NO_NOISE = (
    "Copies of the stepper's path do not part, so every run is the same, and the estimate tells "
    "only what one path did. Draw the noise from rng, and set no seed inside the stepper."
)
_MEMORY = (
    "The stepper keeps part of its state to itself: a step of {} depends on the calls before it. "
    "A copy of a path does not inherit that part, so the estimate may be wrong by a large factor. "
    "Add it to the variables, as a velocity or a clock must be."
)
_OWN_NOISE = (
    "The stepper has noise of its own: the same state, t and rng give another step. No memory was "
    "found in it, and with fresh noise the estimate is sound. But a seed does not repeat the "
    "study, so a run that is replayed has other paths, and a very long one cannot be drawn. For "
    "that, draw all the noise from rng."
)

Work = Callable[[], StepperTrial]
_trials: LRUCache[Hashable, StepperTrial] = LRUCache(32)
_lock = RLock()


def trial_of(
    problem: Problem, carry_out: Callable[[Work], StepperTrial] = lambda work: work()
) -> StepperTrial:
    """The trial, which is made once for a stepper: here or wherever `carry_out` sends it."""
    if (
        not problem.formulas.successor
        or lacks_function(problem.callbacks)
        or problem.starts_in_target
    ):
        return StepperTrial()
    with _lock:
        if (found := _trials.get(_key(problem))) is None:
            found = _trials[_key(problem)] = carry_out(partial(_tried, problem))
        return found


def try_before_study(problem: Problem, carry_out: Callable[[Work], StepperTrial]) -> None:
    """Make the trial, and again if it failed: a stepper may be mended under the same name."""
    if problem.formulas.successor is None:
        return
    with _lock:
        earlier = _trials.get(_key(problem), StepperTrial())
        if earlier.remembered or not earlier.parts:
            del _trials[_key(problem)]
        if trial_of(problem, carry_out).remembered and not earlier.remembered:
            notify("The stepper failed its trial, so the estimate will be doubted (hidden-state).")


def fingerprint(problem: Problem) -> bytes:
    """The bytes of a short path, which two calls share only if the stepper's own noise does."""
    return _walk(problem, FEW_STEPS)[1].tobytes()


def _key(problem: Problem) -> Hashable:
    return problem.model, problem.formulas.successor, problem.event


def _tried(problem: Problem) -> StepperTrial:
    found = _judged(problem, FEW_STEPS)
    return found if found.parts and not found.own_noise else _judged(problem, MANY_STEPS)


def _judged(problem: Problem, steps: int) -> StepperTrial:
    arguments, landings = _walk(problem, steps)
    again = np.empty_like(landings)
    for step in np.random.default_rng(SEED).permutation(steps):
        again[step] = _step(problem, arguments[step])
    states, times = arguments[:, : problem.dimension], arguments[:, problem.dimension]
    moves, other_moves = landings - states, again - states
    differs = np.abs(moves - other_moves) > ROUNDING * np.abs(moves).mean(axis=0)
    foresight = _foresight(states, moves, other_moves, differs)
    most = math.sqrt(2 * math.log(2 * foresight.size / FALSE_ALARMS))
    variable = problem.model.variables[foresight.max(axis=0).argmax()]
    return StepperTrial(
        repeats=np.array_equal(landings, again),
        own_noise=float(differs.any(axis=1).mean()),
        remembered=variable if foresight.max() > most else "",
        parts=len(np.unique(np.column_stack([times, landings]), axis=0)) > len(np.unique(times)),
    )


def _walk(problem: Problem, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Two paths or more, none past its end. Returns each step's arguments, and where it landed."""
    longest = min(steps // 2, problem.horizon_steps or steps)
    state, age = np.array(problem.model.start), 0
    arguments, landings = [], []
    for seeds in np.random.default_rng(SEED).random((steps, 2)):
        arguments.append(np.array([*state, age * problem.dt, *seeds, 1]))
        landings.append(state := _step(problem, arguments[-1]))
        age += 1
        if age >= longest or ends_a_path(problem, state):
            state, age = np.array(problem.model.start), 0
    return np.array(arguments), np.array(landings)


def _step(problem: Problem, arguments: np.ndarray) -> np.ndarray:
    assert problem.formulas.successor is not None
    return np.asarray(problem.formulas.successor.attempt(arguments))


def _foresight(
    states: np.ndarray, moves: np.ndarray, others: np.ndarray, differs: np.ndarray
) -> np.ndarray:
    """[guess, variable]: in standard errors, how well a guess tells the gap between two moves.

    The guesses are a constant, the last gap, the recent gaps, the last move and the state. Each is
    tried on the moves and on their sizes, and may use nothing that came later.
    """
    found = []
    for one, other in ((moves, others), (np.abs(moves), np.abs(others))):
        gaps = (one - other) * differs
        recent = gaps.cumsum(axis=0)
        recent[RECENT:] -= recent[:-RECENT].copy()
        earlier = (np.ones_like(gaps), gaps, recent, _above_usual(one))
        for guesses in (*(some[:-1] for some in earlier), _above_usual(states)[1:]):
            right = guesses * gaps[1:]
            found.append(np.abs(right.sum(axis=0)) / np.linalg.norm(right, axis=0).clip(1e-300))
    return np.array(found)


def _above_usual(series: np.ndarray) -> np.ndarray:
    """Each row, less the mean up to it."""
    return series - series.cumsum(axis=0) / np.arange(1, len(series) + 1)[:, None]
