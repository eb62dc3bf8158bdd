"""The rate of a transition, from the generator and from the Eyring–Kramers law."""
