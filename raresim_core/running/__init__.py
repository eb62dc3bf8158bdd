"""Runs side by side, and what they tell: the result, its errors and its cautions."""

from .ensemble import MAX_RUNS, available_threads, read_runs, read_seed
from .extrapolation import finer_problems
from .genealogy import Tree, family_scores, lay_out, living
from .recording import (
    ParticleRecording,
    Particles,
    PopulationRecording,
    Recording,
    ReplicaRecording,
    SamplerRecording,
    Samples,
)

__all__ = [
    "MAX_RUNS",
    "ParticleRecording",
    "Particles",
    "PopulationRecording",
    "Recording",
    "ReplicaRecording",
    "SamplerRecording",
    "Samples",
    "Tree",
    "available_threads",
    "family_scores",
    "finer_problems",
    "lay_out",
    "living",
    "read_runs",
    "read_seed",
]
