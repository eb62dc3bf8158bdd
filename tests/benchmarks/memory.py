"""The peak memory of whole processes, and refusals past each limit under a cap. Linux only.

python -m tests.benchmarks.memory
"""

import subprocess
import sys

from tests.benchmarks.report import show

PEAK = """
[line] = (line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(int(line.split()[1]) / 1000)
"""
REFUSALS = """
import io, resource, time, zlib, numpy as np
well = rs.load("double-well")
np.savez_compressed(bomb := io.BytesIO(), np.zeros((6000, 6000), np.int8))
rs.run
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
scores = ("9^9^9^9", "(" * 10_000, "x" * 10**6, "-" * 9999 + "x")
slowest = 0
for attempt in (
    *(lambda text=text: well.replace(score=text) for text in scores),
    lambda: well.replace(variables=[f"x{n}" for n in range(10**5)]),
    lambda: well.replace(score=bomb.getvalue()),
    lambda: well.replace(score=b"1,2\\n" * 6_000_000),
    lambda: well.replace(score=b"1," * 12_000_000),
    lambda: well.replace(score=(b"1 " * 3000 + b"\\n") * 3000),
    lambda: rs.loads("a = " + "[" * 500_000),
    lambda: rs.loads("#" * 10**7),
    lambda: rs.load("/dev/zero"),
    lambda: rs.load("ou-exit", horizon=1e30),
    lambda: rs.run(well, 10**12),
    lambda: rs.run(well, replicas=10**8),
):
    began = time.perf_counter()
    try:
        attempt()
    except rs.ProblemError:
        slowest = max(slowest, time.perf_counter() - began)
    else:
        raise SystemExit("Something past a limit was accepted.")
print(slowest)
"""


def printed(code):
    done = subprocess.run(
        [sys.executable, "-c", f"import raresim_core as rs\n{code}"],
        stdout=subprocess.PIPE,
        check=True,
        timeout=300,
    )
    return float(done.stdout)


def peak(code):
    return printed(f"{code}\n{PEAK}")


if __name__ == "__main__":
    show(
        "10,000 replicas on Maier–Stein",
        peak("rs.run(rs.load('maier-stein'), replicas=10_000)"),
        "MB",
        most=500,
    )
    few, many = (
        peak(f"rs.run(rs.load('drifted-walk'), {runs}, replicas=5)")
        for runs in (200_000, 2_000_000)
    )
    show("for each further run", (many - few) * 1e6 / 1_800_000, "bytes")
    for horizon in (400, 4000):
        show(
            f"RESTART to the horizon {horizon}",
            peak(f"rs.run(rs.load('ou-exit'), 100, horizon={horizon})"),
            "MB",
        )
    show("the slowest refusal of input past a limit, within 1 GB", printed(REFUSALS), "s", most=1)
