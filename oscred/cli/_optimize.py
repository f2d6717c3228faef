"""`oscred optimize`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

import oscred
from oscred._activity import activity
from oscred.cli._outputs import Outputs
from oscred.cli._own_model import OwnModel
from oscred.cli._shared import (
    Float32,
    Force,
    Json,
    Quiet,
    StudyFile,
    open_study,
    output_option,
    start_jax,
)
from oscred.io._files import atomically

FORMAT_VERSION = 1


def optimize(
    study: StudyFile = None,
    output: Annotated[
        Path | None,
        output_option(
            "Save the result as a .json file; by default reset.json, unless --json is given."
        ),
    ] = None,
    as_json: Json = False,
    model: OwnModel = None,
    force: Force = False,
    quiet: Quiet = False,
    float32: Float32 = False,
) -> None:
    """Find the cheapest reset that switches the population. Exits with 1 if there is none."""
    output = output or (None if as_json else Path("reset.json"))
    outputs = output and Outputs(output, ".json", force)
    with activity("starting", not quiet):
        start_jax(float32)
        problem = open_study(study, model)
        best = problem.minimal_reset(progress=not quiet)
    about = {"format_version": FORMAT_VERSION, "oscred_version": oscred.__version__}
    text = json.dumps(best.to_dict() | about | {"study": problem.text}, indent=2)
    print(text if as_json else best)

    def save(path: Path, overwrite: bool) -> None:
        with atomically(path, overwrite) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8")

    if outputs:
        wrote = outputs.write(best, lambda: best.plot(basins=problem.backdrop()), save)
        print(f"{wrote}.", file=sys.stderr if as_json else sys.stdout)
    raise typer.Exit(0 if best.verified else 1)
