"""The kinds of event, one a file."""

from ..declarations import EventKind, Registry
from .average import Average
from .exit import Exit
from .hitting import Hitting
from .stationary import Stationary
from .terminal import Terminal
from .transition import Transition

EVENTS = Registry[EventKind](
    Hitting(),
    Transition(),
    Exit(),
    Terminal(),
    Average(),
    Stationary(),
)
