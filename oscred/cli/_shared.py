"""Options and steps that several commands have."""

import os
from pathlib import Path
from typing import Annotated, Any

import platformdirs
import typer

from oscred.io._files import atomically, require_writable

Force = Annotated[bool, typer.Option("--force", "-f", help="Replace files that exist.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Float32 = Annotated[bool, typer.Option("--float32", help="Compute in single precision.")]


def start_jax(float32: bool = False) -> None:
    """Set the precision, and keep compiled code for the next command."""
    import jax

    if float32:
        jax.config.update("jax_enable_x64", False)
    if jax.config.jax_compilation_cache_dir is None:  # pyright: ignore[reportAttributeAccessIssue]
        cache = platformdirs.user_cache_path("oscred") / "compiled"
        try:
            cache.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        if not os.access(cache, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def result_and_picture(output: Path, force: bool) -> tuple[Path, Path]:
    """The two files that a command writes, checked before the work starts."""
    output = output.expanduser()
    if output.suffix.lower() != ".nc":
        raise ValueError(f"--output must name a .nc file, got {output}.")
    paths = output, output.with_suffix(".png")
    for path in paths:
        require_writable(path, force, how="--force")
    return paths


def save_picture(result: Any, path: Path, force: bool, **options: Any) -> None:
    import matplotlib

    matplotlib.use("Agg")
    with atomically(path, force) as temporary:
        result.plot(**options).figure.savefig(temporary, dpi=300)
