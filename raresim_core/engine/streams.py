"""One random stream a run, made from the seed and the run's index alone.

A stream is a column of four words, the state of xoshiro256++. `normals` advances all columns at
once.
"""

import secrets

import numpy as np
from numpy import uint64

from .kernels import kernel_part

GOLDEN = uint64(0x9E3779B97F4A7C15)
MIXERS = ((uint64(30), uint64(0xBF58476D1CE4E5B9)), (uint64(27), uint64(0x94D049BB133111EB)))
MAX_SEED = 2**63 - 1


def fresh_seed() -> int:
    return secrets.randbelow(10**9)


def seed_key(seed: int) -> np.ndarray:
    return np.random.SeedSequence(seed).generate_state(4, uint64)


@kernel_part
def open_stream(streams: np.ndarray, lane: int, key: np.ndarray, run: int) -> None:
    """Each word is output number `run` of its own SplitMix64, so no two runs start alike."""
    for place in range(4):
        word = key[place] + uint64(run) * GOLDEN
        for shift, factor in MIXERS:
            word = (word ^ (word >> shift)) * factor
        streams[place, lane] = word ^ (word >> uint64(31))


@kernel_part
def _rotated(word: uint64, bits: int) -> uint64:
    return (word << uint64(bits)) | (word >> uint64(64 - bits))


@kernel_part
def uniform(streams: np.ndarray, lane: int) -> float:
    """In [0, 1)."""
    a, b, c, d = streams[0, lane], streams[1, lane], streams[2, lane], streams[3, lane]
    word = _rotated(a + d, 23) + a
    c, d = c ^ a, d ^ b
    streams[0, lane], streams[1, lane] = a ^ d, b ^ c
    streams[2, lane], streams[3, lane] = c ^ (b << uint64(17)), _rotated(d, 45)
    return float(np.int64(word >> uint64(11))) * 2.0**-53
