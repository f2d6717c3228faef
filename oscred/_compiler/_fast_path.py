"""Whether to use the rewriting and the hints that make a solve fast on a CPU."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from oscred._compiler._real_arithmetic import in_real_arithmetic
from oscred._compiler._schedule import schedule
from oscred._compiler._staging import Staged, eagerly, stage
from oscred._warnings import warn

_WIDE = {"xla_cpu_prefer_vector_width": 512}
_OPTIONS = _WIDE | {"xla_backend_optimization_level": 1}
# Each with the options under which XLA compiles soonest, at no cost to a loop compiled whole.
_TESTED_SERIES = {"0.10": _OPTIONS | {"xla_cpu_use_fusion_emitters": False}, "0.12": _OPTIONS}
_switch = jax.make_user_context(default_value=os.environ.get("OSCRED_FAST_PATH") != "0")


def fast_path(enabled: bool) -> contextlib.AbstractContextManager[None]:
    """A context that turns the fast path off or on. Results agree to the tolerance.

    Without it, oscred rewrites no program, gives XLA no hint and regroups no points on a GPU.
    `OSCRED_FAST_PATH=0` in the environment turns it off for a whole process, such as a command.

    Examples:
        >>> with oscred.fast_path(False):
        ...     run = oscred.simulate(models.Josephson(), dist.HalfUniform(0.0), [0, 5])
        >>> print(f"{run.moment(1)[-1]:.7f}")
        0.0099689+0.4747406j
    """
    return _switch(bool(enabled))


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def fast_path_is_wanted() -> bool:
    return _switch.value


def fast_path_is_on() -> bool:
    return fast_path_is_wanted() and on_cpu()


@functools.cache
def fast_path_passes(trial: Callable[[bool], Any]) -> bool:
    """On an untested series of JAX, whether `trial(fast)` gives the same numbers on both paths."""
    if jax_is_tested():
        return True
    with eagerly():
        expected = np.asarray(trial(False))
        try:
            error = np.abs(np.asarray(trial(True)) - expected).max()
        except Exception as failure:  # internals may have changed in any way
            fault = f"raised {type(failure).__name__}"
        else:
            if error < 10 * np.finfo(expected.dtype).eps ** 0.5:
                return True
            fault = f"was off by {error:.1e}"
    warn(
        f"oscred has not been tested with jax {jax.__version__}, and its fast path {fault} in a "
        "trial. The plain path is used, which is as accurate but slower. Upgrade oscred, or set "
        "OSCRED_FAST_PATH=0 to skip the trial."
    )
    return False


def compiler_options() -> dict[str, Any]:
    """XLA refuses an option that it does not know, so a new series gets none."""
    return _TESTED_SERIES.get(_series(), {}) if fast_path_is_on() else {}


def without_haste(options: dict[str, Any]) -> dict[str, Any]:
    """Without the options for compiling soon, which would make an ensemble twice as slow."""
    return {name: value for name, value in options.items() if name in _WIDE}


def jax_is_tested() -> bool:
    return _series() in _TESTED_SERIES


def _series() -> str:
    return ".".join(jax.__version__.split(".")[:2])


def streamline(function: Callable[[Array, Any], Any], t: Array, y: Any) -> Staged:
    """`function` of real (t, y) in its fastest form, which must not be differentiated."""
    staged = stage(function, t, y)
    return schedule(stage(lambda *args: in_real_arithmetic(staged, *args), t, y), t, y)
