"""`oscred basin`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from oscred.cli._cluster import Coordinator, Processes, ProcessId, join_cluster
from oscred.cli._shared import (
    Float32,
    Force,
    Quiet,
    StudyFile,
    importing_writers,
    open_study,
    output_option,
    result_and_picture,
    save_picture,
    start_jax,
)
from oscred.io._files import require_writable


def basin(
    study: StudyFile = None,
    output: Annotated[
        Path, output_option("The result: .nc, or .zarr to stream to disk and resume.")
    ] = Path("map.nc"),
    size: Annotated[
        int | None, typer.Option(min=1, help="Cells along each axis, in place of the study's.")
    ] = None,
    force: Force = False,
    quiet: Quiet = False,
    float32: Float32 = False,
    distributed: Annotated[
        bool, typer.Option("--distributed", help="Share the work between processes or machines.")
    ] = False,
    coordinator: Coordinator = None,
    processes: Processes = None,
    process_id: ProcessId = None,
) -> None:
    """Compute and draw a basin map."""
    store = output.expanduser() if output.suffix.lower() == ".zarr" else None
    if store is None:
        output, picture = result_and_picture(output, ".nc", force)
    else:
        picture = store.with_suffix(".png")
        require_writable(picture, force or store.exists(), how="--force")
    start_jax(float32)
    is_first = join_cluster(distributed, coordinator, processes, process_id)
    options = {"size": size, "store": store, "distributed": distributed}
    problem = open_study(study)
    with importing_writers() if store is None else contextlib.nullcontext():
        result = problem.basin_map(progress=is_first and not quiet, **options)
    if not is_first:
        return
    if store is None:
        result.save(output, overwrite=force)
    print(result)
    if len(result.dims) > 2 or (store and picture.exists() and not force):
        reason = "it has more than two axes" if len(result.dims) > 2 else f"{picture} exists"
        print(f"Wrote {output}, and no picture, since {reason}.")
        return
    save_picture(result.plot, picture, force)
    print(f"Wrote {output} and {picture}.")
