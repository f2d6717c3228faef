"""All that touches the internals of JAX or XLA. Other folders use only the names listed here."""

from jax.core import Tracer

from oscred._compiler._compiled import compiled
from oscred._compiler._derivatives import stage_differentiable
from oscred._compiler._fast_path import (
    fast_path,
    fast_path_is_on,
    fast_path_passes,
    on_cpu,
    streamline,
)
from oscred._compiler._outline import outline
from oscred._compiler._schedule import store
from oscred._compiler._staging import Staged, eagerly, stage
from oscred._compiler._symmetry import is_rotation_symmetric
from oscred._compiler._timing import Timing, read_timing
from oscred._compiler._whole_loop import compiled_whole, is_plain

__all__ = [
    "Staged",
    "Timing",
    "Tracer",
    "compiled",
    "compiled_whole",
    "eagerly",
    "fast_path",
    "fast_path_is_on",
    "fast_path_passes",
    "is_plain",
    "is_rotation_symmetric",
    "on_cpu",
    "outline",
    "read_timing",
    "stage",
    "stage_differentiable",
    "store",
    "streamline",
]
