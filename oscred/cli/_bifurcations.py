"""`oscred bifurcations`."""

from pathlib import Path
from typing import Annotated

import typer

from oscred._support._activity import activity
from oscred.cli._outputs import Outputs
from oscred.cli._own_model import OwnModel
from oscred.cli._shared import (
    Force,
    Json,
    NeededStudy,
    Quiet,
    open_study,
    output_option,
    report,
    start_jax,
)


def bifurcations(
    study: NeededStudy,
    output: Annotated[
        Path | None, output_option("A .nc file; by default diagram.nc, unless --json is given.")
    ] = None,
    as_json: Json = False,
    model: OwnModel = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Compute and draw a bifurcation diagram. Exits with 1 if a branch was lost."""
    is_written = output is not None or not as_json
    outputs = Outputs(output or Path("diagram.nc"), ".nc", force) if is_written else None
    with activity("starting", not quiet):
        start_jax()
        problem = open_study(study, model)
        diagram = problem.bifurcations(progress=not quiet)
        options = problem.diagram_options(diagram, not quiet) if outputs and outputs.picture else {}
    report(diagram, problem.text, outputs, as_json, lambda: diagram.plot(**options))
    raise typer.Exit(int(bool(diagram.lost)))
