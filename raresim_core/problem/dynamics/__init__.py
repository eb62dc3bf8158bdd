"""The ways in which a state can move, one a file."""

from ..declarations import Dynamics, Registry
from .diffusion import Diffusion, downhill
from .jump import Jumps
from .metropolis import Metropolis
from .reactions import REACTIONS, reactions_of
from .simulator import Simulator
from .underdamped import FRICTION, MASS, Underdamped

__all__ = ["DYNAMICS", "FRICTION", "MASS", "REACTIONS", "downhill", "reactions_of"]

DYNAMICS = Registry[Dynamics](
    Diffusion(),
    Underdamped(),
    Metropolis(),
    Jumps(),
    Simulator(),
)
