"""The per-user cache of compiled code."""

import contextlib
import os
import re
from pathlib import Path

import platformdirs

_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(\w+)'")


def use_cache() -> None:
    """In the user's cache folder, unless `JAX_COMPILATION_CACHE_DIR` names another."""
    import jax

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with contextlib.suppress(OSError):
            _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(_folder()))


def absorb(warning: str) -> bool:
    """Whether a warning is about the cache, whose faults only cost time.

    JAX never replaces an entry that a kill or a full disk has cut short, so that is removed here.
    """
    if not (trouble := _TROUBLE.match(warning)):
        return False
    with contextlib.suppress(OSError):
        for entry in _folder().glob(f"{trouble[2]}-*"):
            entry.unlink()
    return True


def _folder() -> Path:
    return platformdirs.user_cache_path("oscred") / "compiled"
