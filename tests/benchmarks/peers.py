"""AMS on the double well in stochrare and pyREVS, beside raresim.

python -m tests.benchmarks.peers PYTHON

Each peer gets an environment of its own. PYTHON is for pyREVS, which needs 3.12 or later and fails
on 3.12.1.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import raresim_core as rs
from tests import exact
from tests.benchmarks.report import show

# stochrare needs scipy.misc.derivative, which SciPy has since removed.
PEERS = {"stochrare": ["stochrare", "scipy<1.12", "matplotlib"], "pyrevs": ["pyrevs"]}

if __name__ == "__main__":
    ours = rs.run(rs.load("double-well"), 2000, 1, threads=1)
    show("exact", exact.double_well(0.05))
    show(f"raresim: {ours.headline}", ours.seconds / ours.runs, "s a run")
    for name, packages in PEERS.items():
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [sys.argv[1] if name == "pyrevs" else sys.executable, "-m", "venv", folder],
                check=True,
            )
            python = Path(folder) / "bin/python"
            subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
            script = Path(__file__).with_name("peer_runs.py")
            printed = subprocess.run(
                [python, script, name], cwd=folder, stdout=subprocess.PIPE, check=True, text=True
            )
            estimate, error, seconds = map(float, printed.stdout.split()[-3:])
            show(f"{name}: {estimate:.3g} ± {error:.1g}", seconds, "s a run")
