"""All that touches the internals of JAX or XLA. Other folders use only the names listed here."""

from jax.core import Tracer

from oscred._compiler._compiled import Call, compiled
from oscred._compiler._derivatives import stage_differentiable
from oscred._compiler._fast_path import (
    fast_path,
    fast_path_is_on,
    fast_path_is_wanted,
    fast_path_passes,
    on_cpu,
    streamline,
)
from oscred._compiler._nudges import with_short_nudges
from oscred._compiler._outline import outline
from oscred._compiler._remembered import remembered
from oscred._compiler._schedule import store
from oscred._compiler._staging import Staged, eagerly, is_tracing, stage
from oscred._compiler._symmetry import has_charges
from oscred._compiler._timing import Timing, read_timing
from oscred._compiler._whole_loop import compiled_whole, is_plain, whole_if_plain

__all__ = [
    "Call",
    "Staged",
    "Timing",
    "Tracer",
    "compiled",
    "compiled_whole",
    "eagerly",
    "fast_path",
    "fast_path_is_on",
    "fast_path_is_wanted",
    "fast_path_passes",
    "has_charges",
    "is_plain",
    "is_tracing",
    "on_cpu",
    "outline",
    "read_timing",
    "remembered",
    "stage",
    "stage_differentiable",
    "store",
    "streamline",
    "whole_if_plain",
    "with_short_nudges",
]
