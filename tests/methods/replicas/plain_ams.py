"""Adaptive multilevel splitting in plain NumPy: slow, and the same in law as the engine's."""

import numpy as np


def ams(start, step, score, in_a, in_b, replicas, kill, rng):
    """Estimate the chance of entering B before A. Returns it, and the number of iterations."""

    def continued(path):
        while not (in_a(path[-1]) or in_b(path[-1])):
            path.append(step(path[-1], rng))
        return path

    def heights(path):
        return np.array([np.inf if in_b(x) else -np.inf if in_a(x) else score(x) for x in path])

    paths = [continued([start]) for _ in range(replicas)]
    scores = np.array([heights(path).max() for path in paths])
    weight, iterations = 1.0, 0
    while (level := np.sort(scores)[kill - 1]) < np.inf:
        killed = np.flatnonzero(scores <= level)  # with ties, more than `kill`
        survivors = np.flatnonzero(scores > level)
        if len(survivors) == 0:
            return 0.0, iterations  # the run has died out, and its 0 counts
        weight *= len(survivors) / replicas
        iterations += 1
        for replica in killed:
            parent = paths[rng.choice(survivors)]
            first_above = np.argmax(heights(parent) > level)
            paths[replica] = continued(parent[: first_above + 1])
            scores[replica] = heights(paths[replica]).max()
    return weight * np.mean(scores == np.inf), iterations
