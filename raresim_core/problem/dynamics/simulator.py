"""The user's own simulator: `stepper(state, t, rng)` returns the state one dt later.

The engine hands it each step's seed, so a run repeats and a copy gets fresh noise. Its steps may be
costly, so it is not called once a path has ended.
"""

import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import ArrayLike

from .. import values
from ..callbacks import Callback, Outputs
from ..declarations import Definition, Dynamics, Motion, Step
from ..errors import ProblemError, quoted
from ..fields import ENDS, described, spelled_out
from ..formula import Node, node
from ..formula.algebra import ONE, ZERO
from ..formula.sites import at_site, packed
from ..formula.tree import carrying, special
from ..keys import Key, Model
from ..parsed import Scope
from ..settings import Settings
from ..stepping import GOES_ON, Point, Stepper

MAX_VARIABLES = 2000
# A simulator usually keeps a state of its own, so two threads must never be in one.
_turn = threading.RLock()


def _function(value: values.Raw) -> str:
    if not isinstance(found := values.function(value), Callback):
        values.refuse(
            f"{quoted(value)} is text. A stepper is a Python function step(state, t, rng), "
            "which only a Python program can give."
        )
    return found


STEPPER: Key[str | None] = Key(
    "model",
    "stepper",
    _function,
    "Stepper",
    "In Python: step(state, t, rng) returns the state one dt later.",
    None,
)


class _StepSeeds(ISpawnableSeedSequence):
    """The seed sequence of a step's `rng`, from which `rng.spawn` takes its children.

    Few steppers ask for it, so it is made only then.
    """

    def __init__(self) -> None:
        self.begin(0)

    def begin(self, entropy: int) -> None:
        self.entropy = entropy
        self._made: np.random.SeedSequence | None = None

    def _sequence(self) -> np.random.SeedSequence:
        self._made = self._made or np.random.SeedSequence(self.entropy)
        return self._made

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        return self._sequence().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        return self._sequence().spawn(n_children)


class Successor(Outputs):
    """The stepper as the engine calls it: on the state, t, two uniforms, and whether to step."""

    can_be_compiled = False
    may_be_skipped = True

    def __init__(self, callback: Callback, variables: tuple[str, ...]) -> None:
        super().__init__(callback, len(variables) + 4, len(variables), takes_array=True)
        self.variables = variables
        self._seeds = _StepSeeds()
        self._generator = np.random.Generator(np.random.PCG64(cast(Any, self._seeds)))
        self._seed = dict(self._generator.bit_generator.state)

    def attempt(self, point: np.ndarray) -> np.ndarray:
        """What the stepper raises goes on to the user as it is."""
        state = point[: self.count]
        time, high, low, _ = point[self.count :].tolist()
        assert self.callback.function is not None
        with _turn:
            self._seeds.begin(int(high * 2**64) << 64 | int(low * 2**64))
            self._seed["state"]["state"] = self._seeds.entropy
            self._generator.bit_generator.state = self._seed
            try:
                returned = self.callback.function(state.copy(), time, self._generator)
            except Exception as error:
                error.add_note(f"raresim called the stepper {self._where(state, time)}.")
                raise
            return self._checked(returned, state, time)

    def _checked(self, returned: ArrayLike | None, state: np.ndarray, time: float) -> np.ndarray:
        try:
            found = np.array(returned, float).squeeze()
        except (TypeError, ValueError):
            found = None
        if returned is None or found is None:
            fault = f"{quoted(returned)}, which is no state"
        elif found.ndim > 1 or found.size != self.count:
            fault = f"an array of the shape {np.shape(returned)}"
        elif np.isfinite(found).all():
            return found.reshape(self.count)
        else:
            place = np.isfinite(found).argmin()
            message = (
                f"It returned {self.variables[place]} = {found.flat[place]} when called "
                f"{self._where(state, time)}. If the simulator blew up, give it shorter steps."
            )
            raise ProblemError(STEPPER.path, message)
        remedy = f"Return the new state, in the shape ({self.count},): a number for each variable."
        raise ProblemError(STEPPER.path, f"It returned {fault}. {remedy}")

    def _where(self, state: np.ndarray, time: float) -> str:
        return f"at t = {time:.6g} with ({described(self.variables, state)})"


_successor = lru_cache(maxsize=32)(Successor)


class Simulator(Dynamics):
    name = "stepper"
    title = "Your own simulator"
    needs = ("stepper", "dt")
    takes = ("ends",)
    new_keys = (STEPPER, ENDS)
    written_as = implied_by = ("stepper",)
    needs_epsilon = False
    is_in_python = True
    most_at_once = 1

    def spelled_out(self, typed: Settings, parameters: Mapping[str, float]) -> Settings:
        return spelled_out(typed, parameters)

    def spread_by(self, problem: Definition, time: float) -> float:
        return 0.0  # nothing is known of its steps

    def parse(self, model: Model, scope: Scope) -> Motion:
        if len(model.variables) > MAX_VARIABLES:
            message = f"A stepper's state has at most {MAX_VARIABLES:,} numbers. Use fewer."
            raise ProblemError("model.variables", message)
        callback = model[STEPPER]
        assert isinstance(callback, Callback)
        if callback.function is not None and not callback.accepts(3):
            message = f"{callback} must take three arguments. Write it as step(state, t, rng)."
            raise ProblemError(STEPPER.path, message)
        return Motion(successor=_successor(callback, model.variables))

    def step(
        self,
        problem: Definition,
        stepper: Stepper,
        point: Point,
        time: Node,
        heat: Node = ONE,
        tilt: Node | None = None,
    ) -> Step:
        state = [at_site(row, site) for row in point for site in range(max(row.size, 1))]
        arguments = [*state, time, stepper.uniform(), stepper.uniform(), GOES_ON]
        call = carrying("call", problem.formulas.successor, arguments)
        outputs = [
            node("where", node(">", GOES_ON, ZERO), special("output", (call,), place), x)
            for place, x in enumerate(state)
        ]
        landing = [
            packed(outputs[entry.places]) if entry.size else outputs[entry.first]
            for entry in stepper.entries
        ]
        return Step(landing, stepper.dt)
