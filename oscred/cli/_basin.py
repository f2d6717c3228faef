"""`oscred basin`."""

from pathlib import Path
from typing import Annotated

import typer

import oscred
from oscred.cli._shared import Float32, Force, Quiet, result_and_picture, save_picture, start_jax


def basin(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The result; its picture goes beside it.")
    ] = Path("map.nc"),
    size: Annotated[int, typer.Option(min=1, help="Cells along each axis.")] = 256,
    force: Force = False,
    quiet: Quiet = False,
    float32: Float32 = False,
) -> None:
    """Compute and draw a basin map."""
    output, picture = result_and_picture(output, force)
    start_jax(float32)
    import numpy as np

    model = oscred.models.Bistable()
    attractors = oscred.find_attractors(model)

    def pulse(eps: float, phi0: float) -> "oscred.Distribution":
        return oscred.reset(attractors[-1].state, eps, oscred.distributions.Delta(phi0))

    cells = (np.arange(size) + 0.5) / size
    axes = {"eps": cells, "phi0": 2 * np.pi * cells}
    result = oscred.basin_map(model, pulse, axes, attractors=attractors, progress=not quiet)
    result.save(output, overwrite=force)
    save_picture(result, picture, force)
    print(result, f"Wrote {output} and {picture}.", sep="\n")
