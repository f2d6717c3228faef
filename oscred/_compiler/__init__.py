"""All that touches the internals of JAX or XLA. Other folders use only the names listed here."""

from oscred._compiler._barrier import wait_for_all_processes
from oscred._compiler._compiled import Call, compiled
from oscred._compiler._derivatives import stage_differentiable
from oscred._compiler._fast_path import (
    chosen_device,
    fast_path,
    fast_path_is_on,
    on_cpu,
    on_the_host,
)
from oscred._compiler._nudges import with_short_nudges
from oscred._compiler._outline import outline
from oscred._compiler._paths import Path, noted_as_plain, record_paths
from oscred._compiler._remembered import remembered
from oscred._compiler._stages import Tableau, stage_sums
from oscred._compiler._staging import Staged, eagerly, is_eager, is_tracing, stage
from oscred._compiler._subclasses import notice_changes
from oscred._compiler._symmetry import has_charges
from oscred._compiler._timing import Timing, read_timing
from oscred._compiler.kernel._primitive import each_point, in_kernel

__all__ = [
    "Call",
    "Path",
    "Staged",
    "Tableau",
    "Timing",
    "chosen_device",
    "compiled",
    "each_point",
    "eagerly",
    "fast_path",
    "fast_path_is_on",
    "has_charges",
    "in_kernel",
    "is_eager",
    "is_tracing",
    "noted_as_plain",
    "notice_changes",
    "on_cpu",
    "on_the_host",
    "outline",
    "read_timing",
    "record_paths",
    "remembered",
    "stage",
    "stage_differentiable",
    "stage_sums",
    "wait_for_all_processes",
    "with_short_nudges",
]
