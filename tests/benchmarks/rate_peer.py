"""The rate of double-well-rate in WESTPA, beside raresim with the same bins, walkers and interval.

python -m tests.benchmarks.rate_peer PYTHON

PYTHON belongs to an environment of its own, with westpa. The times are of the processor.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import raresim_core as rs
from raresim_core.scores.choosing import prepare
from tests import exact
from tests.benchmarks.report import show

RUNS, OUR_RUNS = 5, 400
SETTINGS = {"walkers": 8, "interval": 0.2, "run_time": 80, "burn_in": 0.2}


def peer_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def peer_run(python, given):
    """The rate, and the seconds."""
    script, began = Path(__file__).with_name("rate_peer_run.py").absolute(), peer_seconds()
    with tempfile.TemporaryDirectory() as folder:
        command = [python, script, json.dumps(given)]
        printed = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True, text=True)
    return float(printed.stdout.split()[-1]), peer_seconds() - began


if __name__ == "__main__":
    problem = prepare(rs.load("double-well-rate", SETTINGS, algorithm="weighted-ensemble")).problem
    show("exact", exact.double_well_rate(problem.model.epsilon))
    rs.run(problem, 1, 0)
    began = time.process_time()
    ours = rs.run(problem, OUR_RUNS, 1, threads=1)
    label = f"raresim: {ours.headline}, and a run spreads by {ours.ratios.std():.0%}"
    show(label, (time.process_time() - began) / OUR_RUNS, "s a run")

    given = SETTINGS | {"edges": problem.method.bins, "epsilon": problem.model.epsilon}
    rates, seconds = np.transpose([peer_run(sys.argv[1], given) for _ in range(RUNS)])
    error = rates.std(ddof=1) / RUNS**0.5 / rates.mean()
    show(f"WESTPA: {rates.mean():.3g} ± {error:.0%}", np.median(seconds), "s a run")
