"""The CPU time of a reaction, beside rebop and GillesPy2's compiled solver.

python -m tests.benchmarks.reactions PYTHON

PYTHON belongs to an environment of its own, with rebop and gillespy2. The networks are the futile
cycle, and rings of such cycles in which each one's product is the next one's substrate.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import raresim_core as rs
from tests.benchmarks.report import show

ROUNDS, JUMPS = 3, 2e6  # the sides take turns, each for about so many jumps


def network(enzymes):
    """Two enzymes make the futile cycle. Each has three reactions and three species."""
    reactions, start = [], {}
    for k in range(enzymes):
        free, bound, product = [f"E{k}", f"S{k}"], [f"C{k}"], f"S{(k + 1) % enzymes}"
        reactions += [(free, bound, 1.0), (bound, free, 1.0), (bound, [f"E{k}", product], 0.1)]
        start |= {f"E{k}": 1, f"S{k}": 50, f"C{k}": 0}
    horizon = 1e5 / enzymes  # long, so that the peers' cost of starting a path does not count
    return {"reactions": reactions, "start": start, "horizon": horizon}


def problem_of(reactions, start, horizon):
    typed = [f"{' + '.join(left)} -> {' + '.join(right)}: {c}" for left, right, c in reactions]
    event = {"kind": "exit", "domain": "S0 < 100000", "horizon": horizon}
    method = {"algorithm": "crude", "replicas": 1}
    return rs.Problem(
        {"model": {"reactions": typed, "start": start}, "event": event, "method": method}
    )


def peer_seconds(python, peer, given):
    """Of one path. None if the peer cannot run here."""
    script = Path(__file__).with_name("reaction_peers.py")
    path = os.pathsep.join([str(Path(python).parent), os.environ["PATH"]])  # for its scons
    done = subprocess.run(
        [python, script, peer],
        input=json.dumps(given),
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    return None if done.returncode else float(done.stdout.split()[-1])


def compare(python, enzymes):
    given, label = network(enzymes), f"{3 * enzymes} reactions"
    began = time.process_time()
    problem = problem_of(**given)
    jumps = rs.run(problem, 1, 1, threads=1).steps
    show(f"{label}: reading, compiling and one path", time.process_time() - began, "s")
    given["paths"], rounds = max(round(JUMPS / jumps), 8), []
    rs.run(problem, given["paths"], 1, threads=1)  # so many runs have lanes, and code of their own
    for _ in range(ROUNDS):
        began = time.process_time()
        rs.run(problem, given["paths"], 1, threads=1)
        each = (time.process_time() - began) / given["paths"]
        few = given | {"paths": max(given["paths"] // enzymes, 1)}  # a peer's jump costs them all
        peers = [peer_seconds(python, peer, few) for peer in ("rebop", "gillespy2")]
        rounds.append((each, *peers))
    ours, *peers = zip(*rounds, strict=True)
    show(f"{label}: a jump", median(ours) / jumps * 1e9, "ns")
    for peer, theirs in zip(("rebop", "GillesPy2"), peers, strict=True):
        if None in theirs:
            print(f"{peer} did not run.")
        else:
            ratio = median(a / b for a, b in zip(theirs, ours, strict=True))
            show(f"{label}: times as fast as {peer}", ratio, least=1)


if __name__ == "__main__":
    rs.run(problem_of(**network(2) | {"horizon": 1}), 1, 1)  # loads the kernels
    for enzymes in (2, 67, 333):
        compare(sys.argv[1], enzymes)
