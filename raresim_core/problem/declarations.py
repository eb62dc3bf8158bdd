"""What a dynamics and a kind of event must say of themselves.

Other code asks these, and never asks for a name. Where kinds differ, a method does the work or
returns what is wanted. The flags are for deciding whether an algorithm or a calculation applies.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .callbacks import Callback, Outputs
from .clock import PathClock, StepClock
from .errors import Caution, ProblemError
from .fields import ENDS
from .formula import Node, margin, name, node, number, simplify, to_text
from .formula.algebra import ONE, ZERO, build, total
from .formula.domains import undecided
from .formula.names import TIME
from .keys import AnyKey, Event, Method, Model, add_keys, remove_keys
from .noise import NO_SIGMA, Noise
from .parsed import NEVER, Formulas, Scope
from .settings import Settings
from .stepping import Point, Stepper


class Definition(Protocol):
    """A `Problem`, as its own parts see it while it is being made."""

    model: Model
    event: Event
    method: Method
    parameters: Mapping[str, float]
    formulas: Formulas
    dynamics: "Dynamics"
    kind: "EventKind"

    @property
    def dimension(self) -> int: ...
    @property
    def dt(self) -> float: ...
    @property
    def horizon_steps(self) -> int: ...
    @property
    def deadline(self) -> float: ...
    @property
    def clock(self) -> PathClock: ...
    @property
    def model_parameters(self) -> tuple[tuple[str, float], ...]: ...
    @property
    def callbacks(self) -> dict[str, Callback]: ...
    @property
    def starts_in_target(self) -> bool: ...
    def evaluate(
        self,
        formula: Node,
        points: ArrayLike,
        time: ArrayLike = 0.0,
        observed: ArrayLike | None = None,
    ) -> np.ndarray: ...
    def describe(self, point: ArrayLike) -> str: ...
    def __hash__(self) -> int: ...


class Motion(NamedTuple):
    """A model's formulas. See `Formulas`."""

    potential: Node | None = None
    drift: tuple[Node, ...] = ()
    sigma: Noise = NO_SIGMA
    rates: tuple[Node, ...] = ()
    radicands: tuple[Node, ...] = ()
    successor: Outputs | None = None


class Sets(NamedTuple):
    """An event's formulas. See `Formulas`."""

    target: Node
    avoid: Node = NEVER
    observable: Node | None = None


class Step(NamedTuple):
    """What a dynamics makes of a point."""

    point: list[Node]
    wait: Node  # the time that it takes
    log_ratio: Node = ZERO  # ln of its likelihood without the tilt, over that with it


class Move(NamedTuple):
    """A path's next step, as an event sees it."""

    point: Point
    time: Node
    next_point: Point
    next_time: Node
    is_over: Node  # whether the horizon has come


class Ending(NamedTuple):
    """The conditions on a path's state that end it.

    A path also fails once the horizon has come, unless it succeeds then.
    """

    succeeds: Node
    fails: Node | None = None
    undefined: tuple[Node, ...] = ()  # where one holds, the run stops with an error
    observed: Node | None = None  # the value of Φ that the threshold and the score see
    leg: Node | None = None  # for a rate: the row that holds the time since the path left A


class Bounds(NamedTuple):
    """Numbers that suit a problem, from which to write an event or a model that works at once."""

    variables: tuple[str, ...]
    behind: float  # a value of the first variable, a little below its start
    ahead: float  # and one well above it
    dt: float


class States(NamedTuple):
    """States that a path can reach, a row for each, with the start first."""

    points: np.ndarray
    complete: bool  # else there are more


class Quantity(NamedTuple):
    """What an event asks for, and the words for it."""

    name: str
    symbol: str = "p̂"  # of its estimate
    label: str = "estimate"  # of its estimates, on an axis
    lowest: float = 0.0
    highest: float = math.inf
    at_a_level: str = "The chance that the score passes it."
    on_arrival: str = "which counts"  # said of the weight that reaches the target
    columns: tuple[str, ...] = ()  # the attributes of a result that only this quantity has


PROBABILITY = Quantity("probability", highest=1.0)


class Kind:
    """What events and dynamics both say: their names, and their keys."""

    name: ClassVar[str]  # in a file
    title: ClassVar[str]  # in the page
    needs: ClassVar[tuple[str, ...]] = ()  # the keys that must be given
    takes: ClassVar[tuple[str, ...]] = ()  # those that may be
    new_keys: ClassVar[tuple[AnyKey, ...]] = ()  # those among them that are not in `keys.py`

    def keys_in_use(self, given: Settings) -> set[str]:
        """The keys of its table that have an effect, if those that are `given` stand there."""
        return {*self.needs, *self.takes, *(key.name for key in self.new_keys)}

    def way_to_use(self, problem: Definition, key: str) -> str:
        """How to ask for what an unused key seems to mean, if another kind is not the answer."""
        return ""

    def check(self, problem: Definition) -> None:
        """Raise `ProblemError` if the problem makes no sense.

        It must be quick, since the page asks at every edit.
        """

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        """What the page writes in the keys that are still empty, when this is chosen."""
        return {}


class Dynamics(Kind, ABC):
    """How the state moves."""

    has_time_step: ClassVar[bool] = True  # every step takes dt; else each has a wait of its own
    diffuses: ClassVar[bool] = False  # dX = b dt + √ε σ dW, which has a limit as dt → 0
    has_inertia: ClassVar[bool] = False  # the state's second half is the velocities of its first
    has_lattice: ClassVar[bool] = False  # its states can be listed
    has_gibbs_measure: ClassVar[bool] = False  # with a potential V, it settles into exp(−V/ε)
    can_tilt: ClassVar[bool] = False  # `step` can push a path up a score
    refuses_moves: ClassVar[bool] = False  # a move to where V is undefined is not made
    is_in_python: ClassVar[bool] = False  # no text can hold it, and its steps are costly
    needs_epsilon: ClassVar[bool] = True
    most_at_once: ClassVar[int] = sys.maxsize  # paths, on threads or in the lanes of a vector
    written_as: ClassVar[tuple[str, ...]]  # the keys, one of which holds the model itself
    implied_by: ClassVar[tuple[str, ...]] = ()  # keys that choose it, if `dynamics` is not given
    moves: ClassVar[str] = "steps"  # in messages
    fewer_moves: ClassVar[str] = "make the event less rare"  # how a run can take fewer of them

    def keys_in_use(self, given: Settings) -> set[str]:
        """ε and dt always count, since files are saved with them whatever the dynamics."""
        shared = ("dynamics", "variables", "start", "window", "epsilon", "dt")
        keys = {*shared, *self.written_as, *super().keys_in_use(given)}
        return keys if "[" in str(given.get("variables")) else keys - {ENDS.name}

    def way_to_use(self, problem: Definition, key: str) -> str:
        if key == ENDS.name:
            return "Only a field, such as u[16], has ends. A variable's range is set by walls."
        return ""

    def read_files(self, given: Settings) -> list[Caution]:
        """Put what a file holds in the place of the key that gives it. Returns notes on that."""
        return []

    def spelled_out(self, typed: Settings, parameters: Mapping[str, float]) -> Settings:
        """The values under [model], with every variable of the state named and given a start."""
        return typed

    @abstractmethod
    def parse(self, model: Model, scope: Scope) -> Motion: ...

    @abstractmethod
    def step(
        self,
        problem: Definition,
        stepper: Stepper,
        point: Point,
        time: Node,
        heat: Node = ONE,
        tilt: Node | None = None,
    ) -> Step:
        """One step from a point, at the noise ε·heat. A `tilt` is a score to push the path up."""

    def clock(self, model: Model) -> PathClock:
        return StepClock(model.dt or 1.0)

    def listed_states(self, problem: Definition, most: int) -> States:
        """Up to `most` of the states that a path can reach. A continuous space lists none."""
        return States(np.empty((0, problem.dimension)), complete=False)

    def positions(self, model: Model) -> int:
        """How many of the variables are positions. Those that follow are their velocities."""
        return len(model.variables)

    def velocities(self, positions: Iterable[str]) -> list[str]:
        """The names of the variables that it adds to those that are typed."""
        return []

    def noise_sizes(self, problem: Definition) -> np.ndarray:
        """How hard each variable is shaken at the start, up to a factor that they share."""
        if not problem.formulas.sigma:
            return np.ones(problem.dimension)
        sizes = problem.formulas.sigma.sizes(problem.evaluate, problem.model.start)
        return np.nan_to_num(sizes, posinf=0)

    def spread_by(self, problem: Definition, time: float) -> float:
        """Roughly how far a path strays in a time, in units of `noise_sizes`."""
        return 1.0

    def mobility(self, problem: Definition) -> float:
        """The speed at which a unit of force moves the state, in a potential."""
        return 1.0

    def cost_per_energy(self, problem: Definition) -> float | None:
        """The factor that turns the potential into the quasipotential; None if there is none."""
        return None

    def first_steps(self, model: Model, scope: Scope) -> list[Node]:
        """The usual length of the first step along each variable, in terms of the parameters."""
        return [ZERO] * len(model.variables)

    def notes(self, problem: Definition) -> list[Caution]:
        """What is allowed in the model, but may not be what was meant. It must be quick."""
        return []

    def fault_at(self, problem: Definition, point: np.ndarray) -> ProblemError | None:
        """Why no step can be taken from a point that a path has reached, if that is the fault."""
        return None

    def first_point(self, model: Model) -> tuple[float, ...]:
        return model.start

    def fit(self, model: Model, kind: "EventKind", sets: Sets) -> Sets:
        """The event's formulas as this dynamics reads them.

        Raise `ProblemError` if it cannot follow them.
        """
        return sets

    def check_runnable(self, problem: Definition) -> None:
        """As `check`, for a fault that is slow to find or leaves the problem worth opening."""

    def check_equilibrium(self, problem: Definition) -> None:
        """Raise `ProblemError` if its paths would not settle into exp(−V/ε)."""

    def instability(
        self, problem: Definition, stepper: Stepper, point: Point, time: Node
    ) -> tuple[Node, float]:
        """1 where the scheme blows up, else 0; and the squared length of a suspect step."""
        return ZERO, math.inf

    def bias_power(self, problem: Definition) -> float:
        """The power of dt in the estimate's bias. Steps miss crossings of an edge, √dt deep."""
        return 0.5 if problem.kind.ends_at_edge else 1.0

    def steepest(self, problem: Definition, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The largest θ ≥ 0, perhaps +∞, for which the Hamiltonian H(x, θ·slope) is ≤ 0."""
        return np.full(len(points), np.inf)


class EventKind(Kind, ABC):
    """What is rare."""

    has_paths: ClassVar[bool] = True  # it happens to a path; else it is an average at equilibrium
    has_clock: ClassVar[bool] = True  # a path ends at the horizon
    ends_at_edge: ClassVar[bool] = False  # it happens as soon as a path enters the target
    is_rate: ClassVar[bool] = False  # it happens again and again, and the question is how often
    has_threshold: ClassVar[bool] = False  # it happens if Φ is above the threshold at the horizon
    has_memory: ClassVar[bool] = False  # Φ is summed along the path
    target_key: ClassVar[str] = "event.target"
    target_name: ClassVar[str] = "the event"  # in a sentence
    target_label: ClassVar[str] = "target"  # in a picture
    failure: ClassVar[str] = "time runs out"  # after "before"
    path_end: ClassVar[str] = "to the horizon"  # after "a path goes on"
    observed_label: ClassVar[str] = ""  # on an axis
    observed_name: ClassVar[str] = ""  # in a typed score
    no_target: ClassVar[str] = "No point of B could be found: check that event.target is not empty."

    @property
    def is_race(self) -> bool:
        """Whether it is B before A with no deadline, as each attempt at a transition is too."""
        return self.ends_at_edge and not self.has_clock

    @property
    def is_escape(self) -> bool:
        """Whether it is an edge to be passed before a deadline."""
        return self.ends_at_edge and self.has_clock

    @property
    def extra_state(self) -> tuple[str, ...]:
        """The names of what, beside the variables, a path's chance of success depends on."""
        return (TIME,) if self.has_clock else ()

    def absorbing(self, formulas: Formulas) -> tuple[Node, ...]:
        """The sets that stop the process as it enters them, the target first."""
        return (formulas.target, formulas.avoid) if self.ends_at_edge else ()

    def keys_in_use(self, given: Settings) -> set[str]:
        return {"kind", *super().keys_in_use(given)}

    @abstractmethod
    def parse(self, event: Event, scope: Scope) -> Sets: ...

    @abstractmethod
    def question(self, problem: Definition) -> str:
        """What is estimated, in a sentence."""

    def required(self, event: Event) -> tuple[str, ...]:
        return self.needs

    def estimates(self, event: Event) -> Quantity:
        return PROBABILITY

    def first_score(self, problem: Definition) -> str | None:
        """A plain score to start from.

        Here: how far the state is from satisfying the target, with the sign turned. A Python
        function does not tell that, so then it is the distance from the start.
        """
        if self.target_key in problem.callbacks:
            places = zip(problem.model.variables, problem.model.start, strict=True)
            squares = (build("^", build("-", name(x), number(at)), number(2)) for x, at in places)
            return to_text(node("sqrt", total(squares)))
        return to_text(simplify(node("neg", margin(problem.formulas.target))))

    def named_score(self, word: str, event: Event, method: Method, scope: Scope) -> Node | None:
        """The tree of `vanilla` or `timed`, if this event gives it a meaning."""
        return None

    def ending(self, problem: Definition, stepper: Stepper, move: Move) -> Ending:
        """When a path ends. Here: on entering the target or the set to avoid."""
        avoid, target = problem.formulas.avoid, problem.formulas.target
        fails, succeeds = stepper.at(move.point, move.time, (avoid, target))
        undefined = []
        # A path that is surely in one set has ended, whatever the other says.
        for region, in_the_other in ((avoid, succeeds), (target, fails)):
            if (doubt := undecided(region, stepper.varying)) is not None:
                [in_doubt] = stepper.at(move.point, move.time, [doubt])
                undefined.append(node("and", in_doubt, node("not", in_the_other)))
        return Ending(succeeds, None if avoid is NEVER else fails, tuple(undefined))


class Declared(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def new_keys(self) -> tuple[AnyKey, ...]: ...


Entry = TypeVar("Entry", bound=Declared)


class Registry(Generic[Entry]):
    """The events, the dynamics or the algorithms, in the order in which the page offers them.

    Adding one adds its keys to the file format.
    """

    def __init__(self, *entries: Entry) -> None:
        self._entries: list[Entry] = []
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry) -> None:
        add_keys(entry.new_keys)
        self._entries.append(entry)

    def remove(self, entry: Entry) -> None:
        self._entries.remove(entry)
        remove_keys(entry.new_keys)

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(entry.name for entry in self))

    def __getitem__(self, name: str) -> Entry:
        return {entry.name: entry for entry in self}[name]
