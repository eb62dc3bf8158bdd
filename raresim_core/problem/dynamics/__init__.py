"""The ways in which a state can move, one a file."""

from ..declarations import Dynamics, Registry
from .diffusion import Diffusion
from .jump import Jumps
from .metropolis import Metropolis
from .simulator import Simulator
from .underdamped import Underdamped

DYNAMICS = Registry[Dynamics](
    Diffusion(),
    Underdamped(),
    Metropolis(),
    Jumps(),
    Simulator(),
)
