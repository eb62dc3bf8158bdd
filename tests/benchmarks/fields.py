"""A field's cost against its size, and beside plain C. It needs a C compiler.

python -m tests.benchmarks.fields

The model is that of `field.c`. Each size is run in a process of its own, to tell its memory.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import raresim_core as rs
from raresim_core.running.ensemble import Ensemble
from tests.benchmarks.report import show

ROUNDS, SITE_STEPS = 3, 10**8


def problem_of(sites, steps):
    model = {
        "variables": [f"u[{sites}]"],
        "drift": ["u[i] - u[i]^3 + 4*(u[i-1] - 2*u[i] + u[i+1])"],
        "ends": "mirror",
        "sigma": "sqrt(2)",
        "epsilon": 0.1,
        "dt": 0.02,
        "start": [-0.8],
    }
    event = {"kind": "exit", "domain": "mean(u) < 5", "horizon": 0.02 * steps}
    method = {"algorithm": "crude", "replicas": 1, "score": "mean(u)"}
    return rs.Problem({"model": model, "event": event, "method": method})


def measure(program, sites):
    rs.run(problem_of(8, 1), 1, 1)  # loads the kernels
    steps, began = SITE_STEPS // sites, time.process_time()
    ensemble = Ensemble(problem := problem_of(sites, steps), 1, 1)
    show(f"{sites:,} sites: reading and compiling", time.process_time() - began, "s", most=1)

    rounds = []
    for seed in range(ROUNDS):
        printed = subprocess.run([program, str(sites), str(steps)], capture_output=True, check=True)
        ensemble = Ensemble(problem, seed, 1)
        ensemble.finish()
        rounds.append((ensemble.seconds, json.loads(printed.stdout)["seconds"]))
    show("  a site's step", median(ours for ours, _ in rounds) / SITE_STEPS * 1e9, "ns")
    show("  times as fast as C", median(c / ours for ours, c in rounds), least=1)

    began = time.process_time()
    splitting = problem_of(sites, 50).replace(algorithm="ams", replicas=100, domain="u[7] < -0.4")
    rs.run(splitting.replace(score="u[7]"), 1, 1, threads=1).to_dict()
    show("  a whole run of AMS, with its cautions", time.process_time() - began, "s")
    show("  the most memory", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, "MB")


if __name__ == "__main__" and len(sys.argv) > 1:
    measure(sys.argv[1], int(sys.argv[2]))
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder) / "field", Path(__file__).with_name("field.c")
        subprocess.run(["cc", "-O3", "-march=native", "-o", program, source, "-lm"], check=True)
        for sites in ("100", "1000", "10000"):
            subprocess.run([sys.executable, "-m", __spec__.name, program, sites], check=True)
