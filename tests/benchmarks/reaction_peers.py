"""Runs in the peers' own environment, for `reactions.py`.

It reads a network as JSON, and prints the CPU seconds of one path.
"""

import json
import resource
import sys


def cpu_seconds():
    """GillesPy2's solver is a process of its own."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def with_rebop(reactions, start, horizon, paths):
    import rebop

    model = rebop.Gillespie()
    for reactants, products, constant in reactions:
        model.add_reaction(constant, reactants, products)
    sparse = len(start) > 20  # left to itself it stays dense at 200 species, and is far slower
    return lambda: [model.run(start, horizon, 1, rng=seed, sparse=sparse) for seed in range(paths)]


def with_gillespy2(reactions, start, horizon, paths):
    import gillespy2

    model = gillespy2.Model()
    model.add_species([gillespy2.Species(name, count) for name, count in start.items()])
    for place, (reactants, products, constant) in enumerate(reactions):
        model.add_parameter(rate := gillespy2.Parameter(f"c{place}", constant))
        sides = dict.fromkeys(reactants, 1), dict.fromkeys(products, 1)
        model.add_reaction(gillespy2.Reaction(f"r{place}", *sides, rate=rate))
    model.timespan([0, horizon])
    solver = gillespy2.SSACSolver(model)
    return lambda: solver.run(number_of_trajectories=paths, seed=1)


if __name__ == "__main__":
    network = json.load(sys.stdin)
    simulate = {"rebop": with_rebop, "gillespy2": with_gillespy2}[sys.argv[1]](**network)
    began = cpu_seconds()
    simulate()
    print((cpu_seconds() - began) / network["paths"])
