"""A cached kernel is never stale, and the cache never stops a run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import raresim_core as rs

pytestmark = pytest.mark.slow

KERNEL = """
from ....engine.kernels import kernel
from .middle import (
    SIZE,
)

@kernel
def size():
    return SIZE
"""


@pytest.fixture
def folder(tmp_path):
    """Of a kernel, deep in a copy of the package.

    Its constant comes by way of two files that have no kernel.
    """
    core = shutil.copytree(
        Path(rs.__file__).parent,
        tmp_path / "raresim_core",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (deep := core / "extra/very/deep").mkdir(parents=True)
    (deep / "mine.py").write_text(KERNEL)
    (deep / "middle.py").write_text("from .. import sizes\nSIZE = 2 * sizes.BLOCK")
    (deep.parent / "sizes.py").write_text("BLOCK = 16")
    return deep


def size_and_hits(folder, before=""):
    code = (
        f"{before}from raresim_core.extra.very.deep.mine import size; print(size(), "
        "len(size.stats.cache_hits))"
    )
    root = folder.parents[3]
    environment = os.environ | {"PYTHONPATH": str(root), "NUMBA_CACHE_DIR": str(root / "cache")}
    done = subprocess.run(
        [sys.executable, "-Bc", code], cwd=root, env=environment, capture_output=True, text=True
    )
    assert done.stderr == ""
    return tuple(map(int, done.stdout.split()))


def test_only_what_a_kernel_imports_makes_it_compile_again(folder):
    assert size_and_hits(folder) == (32, 0)
    (folder.parents[2] / "cli/run.py").write_text("# changed")
    assert size_and_hits(folder) == (32, 1)
    (folder.parent / "sizes.py").write_text("BLOCK = 8")
    assert size_and_hits(folder) == (16, 0)
    assert len([*folder.parents[3].rglob("*.nbc")]) == 1


@pytest.mark.skipif(os.name != "posix", reason="It needs limits on files.")
def test_a_full_or_cut_cache_does_not_stop_a_kernel(folder):
    assert size_and_hits(
        folder, "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (2000, 2000)); "
    ) == (32, 0)
    [index] = folder.parents[3].rglob("*.nbi")
    index.write_bytes(b"")
    assert size_and_hits(folder) == (32, 0)
    assert size_and_hits(folder) == (32, 1)
