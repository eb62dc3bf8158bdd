"""A model as a finite Markov chain, whose equations give exact answers.

A `MarkovChain` comes from the `listed` states of a jump model, from a `grid` for a diffusion, or
from the phase plane of a particle with inertia. Whichever it is, the same `solutions` give its
committor and its mean first-passage time, and its `entrances` to each level give the `variance`.
"""

from .chain import BRIEF
from .grid import on_grid
from .listed import committor_plane

__all__ = ["BRIEF", "committor_plane", "on_grid"]
