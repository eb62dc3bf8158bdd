"""How a path keeps time: by counting steps of dt, or by adding up the waits between its jumps."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .errors import ProblemError
from .wording import readable

MAX_HORIZON_STEPS = 10**11


class PathClock(ABC):
    """It converts between times and *readings*, which are what a path's clock row holds."""

    coarser: ClassVar[str]  # how a path can be made to pass fewer levels

    @property
    @abstractmethod
    def tick(self) -> float:
        """The time that a reading of 1 stands for."""

    @property
    @abstractmethod
    def resolution(self) -> float:
        """The least gap between two times at which a path can pause; 0 if it can at any."""

    @abstractmethod
    def readings(self, times: ArrayLike) -> np.ndarray:
        """The nearest reading to each time."""

    @abstractmethod
    def rounded_up(self, reading: float) -> float:
        """The first reading that can occur, from this one on."""

    @abstractmethod
    def nearest_pause(self, time: float) -> float:
        """The nearest time, after the start, at which every path can pause."""

    @abstractmethod
    def last_pause(self, time: float) -> float:
        """The last time, up to this one, at which every path can pause."""

    @abstractmethod
    def steps_until(self, deadline: float) -> int:
        """How many steps every path takes to a deadline; 0 if there is no such count."""

    @abstractmethod
    def lasting(self, steps: int) -> str:
        """How long so many steps take, in a message."""

    @abstractmethod
    def check(self, deadline: float) -> None:
        """Raise `ProblemError` if no path can be stepped to this deadline."""


@dataclass(frozen=True)
class StepClock(PathClock):
    """Every step takes dt, and the reading is the number of steps."""

    dt: float
    coarser = "a larger dt"

    @property
    def tick(self) -> float:
        return self.dt

    @property
    def resolution(self) -> float:
        return self.dt

    def readings(self, times: ArrayLike) -> np.ndarray:
        return np.round(np.divide(times, self.dt))

    def rounded_up(self, reading: float) -> float:
        return float(np.ceil(reading))

    def nearest_pause(self, time: float) -> float:
        return max(round(time / self.dt), 1) * self.dt

    def last_pause(self, time: float) -> float:
        return math.floor(time / self.dt) * self.dt

    def steps_until(self, deadline: float) -> int:
        return math.floor(deadline / self.dt + 0.5) if deadline < math.inf else 0

    def lasting(self, steps: int) -> str:
        return f"a time of {readable(steps * self.dt)}"

    def check(self, deadline: float) -> None:
        if deadline < math.inf and not 1 - 1e-9 <= deadline / self.dt <= MAX_HORIZON_STEPS:
            span = f"from one step of dt = {self.dt:g} to {MAX_HORIZON_STEPS:.0e} steps"
            raise ProblemError("event.horizon", f"The horizon must be {span}. Change it, or dt.")


@dataclass(frozen=True)
class WaitClock(PathClock):
    """Each step has a wait of its own, and the reading is the time itself."""

    moves: str  # what the steps are called
    coarser = "a coarser score"

    @property
    def tick(self) -> float:
        return 1.0

    @property
    def resolution(self) -> float:
        return 0.0

    def readings(self, times: ArrayLike) -> np.ndarray:
        return np.asarray(times)

    def rounded_up(self, reading: float) -> float:
        return float(reading)

    def nearest_pause(self, time: float) -> float:
        return time

    def last_pause(self, time: float) -> float:
        return time

    def steps_until(self, deadline: float) -> int:
        return 0

    def lasting(self, steps: int) -> str:
        return f"{steps:,} {self.moves}"

    def check(self, deadline: float) -> None:
        """The last wait is cut short, so any deadline will do."""
