"""One run in WESTPA's own environment, for `rate_peer.py`. It is also that run's propagator."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import yaml
from westpa.core.propagators import WESTPropagator

DT, START, TARGET = 0.01, -1.0, 0.9


class Well(WESTPropagator):
    """It moves all the walkers at once in NumPy. One that reaches B stays there to be recycled."""

    def __init__(self, rc=None):
        super().__init__(rc)
        self.given, self.random = self.rc.config["well"], np.random.default_rng()

    def get_pcoord(self, state):
        state.pcoord = [START]

    def gen_istate(self, basis_state, initial_state):
        initial_state.pcoord = [START]
        initial_state.istate_status = initial_state.ISTATE_STATUS_PREPARED
        return initial_state

    def propagate(self, segments):
        x = np.array([segment.pcoord[0, 0] for segment in segments], float)
        spread = (2 * self.given["epsilon"] * DT) ** 0.5
        for _ in range(round(self.given["interval"] / DT)):
            moved = x + (x - x**3) * DT + spread * self.random.standard_normal(len(x))
            x = np.where(x >= TARGET, x, moved)
        for segment, end in zip(segments, x, strict=True):
            segment.pcoord[1, 0] = end
            segment.status = segment.SEG_STATUS_COMPLETE
        return segments


def configuration(given, iterations):
    edges = [float("-inf"), *given["edges"], TARGET, float("inf")]
    system = {
        "pcoord_ndim": 1,
        "pcoord_len": 2,
        "pcoord_dtype": np.float32,
        "bins": {"type": "RectilinearBinMapper", "boundaries": [edges]},
        "bin_target_counts": given["walkers"],
    }
    propagation = {
        "max_total_iterations": iterations,
        "propagator": f"{Path(__file__).stem}.Well",
        "gen_istates": False,
        "block_size": 10_000,
    }
    west = {
        "system": {"system_options": system},
        "propagation": propagation,
        "drivers": {"module_path": str(Path(__file__).parent)},
        "data": {"west_data_file": "west.h5"},
    }
    return {"west": west, "well": given}


if __name__ == "__main__":
    given = json.loads(sys.argv[1])
    iterations = round(given["run_time"] / given["interval"])
    Path("west.cfg").write_text(yaml.dump(configuration(given, iterations)))
    tools = Path(sys.executable).parent
    states = ["--bstate", "start,1", "--tstate", "B,1.0", "--segs-per-state", str(given["walkers"])]
    for command in ([tools / "w_init", *states], [tools / "w_run"]):
        subprocess.run(
            [*command, "--work-manager", "serial"], check=True, stdout=subprocess.DEVNULL
        )
    arrived, first = 0.0, round(given["burn_in"] * iterations) + 1
    with h5py.File("west.h5") as saved:
        for iteration in range(first, iterations + 1):
            group = saved[f"iterations/iter_{iteration:08d}"]
            arrived += group["seg_index"]["weight"][group["pcoord"][:, -1, 0] >= TARGET].sum()
    print(arrived / (iterations + 1 - first) / given["interval"])
