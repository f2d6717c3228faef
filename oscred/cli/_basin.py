"""`oscred basin`."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from oscred._support._activity import activity
from oscred.cli._cluster import Coordinator, Processes, ProcessId, join_cluster
from oscred.cli._outputs import Outputs, picture_writer
from oscred.cli._own_model import OwnModel
from oscred.cli._shared import (
    Float32,
    Force,
    Quiet,
    StudyFile,
    importing_writers,
    open_study,
    output_option,
    start_jax,
)
from oscred.io._files import require_writable, write_whole


def basin(
    study: StudyFile = None,
    output: Annotated[
        Path, output_option("The result: .nc, or .zarr to stream to disk and resume.")
    ] = Path("map.nc"),
    size: Annotated[
        int | None, typer.Option(min=1, help="Cells along each axis, in place of the study's.")
    ] = None,
    model: OwnModel = None,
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
    outputs = Outputs(output, ".nc", force) if store is None else None
    if store is not None:
        require_writable(store.with_suffix(".png"), force or store.exists(), how="--force")
    with activity("starting", not quiet):
        start_jax(float32)
        is_first = join_cluster(distributed, coordinator, processes, process_id)
        problem = open_study(study, model)
        why_not = "it has more than two axes" if len(problem.axes) > 2 else None
        if why_not and outputs and outputs.picture and not outputs.result:
            raise ValueError(f"This map has no picture, since {why_not}. Write a .nc or .csv file.")
        options = {"size": size, "store": store, "distributed": distributed}
        with importing_writers() if store is None else contextlib.nullcontext():
            result = problem.basin_map(progress=is_first and not quiet, **options)
    from oscred.batch._processes import Team

    try:
        if is_first:
            wrote = _write(result, output, outputs, force, why_not)
            print(result, wrote, sep="\n")
    finally:
        Team.of(distributed).wait()  # the others may not end long before the first


def _write(
    result: Any, output: Path, outputs: Outputs | None, force: bool, why_not: str | None
) -> str:
    """Say what was written. A store has no `outputs`, and `why_not` rules out a picture."""
    picture = output.expanduser().with_suffix(".png")
    if outputs:
        wrote = outputs.write(result, None if why_not else result.plot)
    elif why_not := why_not or (f"{picture} exists" if picture.exists() and not force else None):
        wrote = f"Wrote {output}"
    else:
        write_whole({picture: picture_writer(result.plot)}, force)
        wrote = f"Wrote {output} and {picture}"
    is_missed = why_not and (outputs is None or outputs.picture)
    return f"{wrote}, and no picture, since {why_not}." if is_missed else f"{wrote}."
