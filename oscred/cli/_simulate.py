"""`oscred simulate`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import oscred
from oscred._support._activity import activity
from oscred.cli._outputs import Outputs
from oscred.cli._own_model import OwnModel
from oscred.cli._shared import Float32, Force, StudyFile, open_study, output_option, start_jax
from oscred.io.study._numbers import number


def simulate(
    study: StudyFile = None,
    output: Annotated[Path, output_option("The result, a .nc file.")] = Path("run.nc"),
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Replace one of the study's values; repeatable."),
    ] = None,
    model: OwnModel = None,
    force: Force = False,
    float32: Float32 = False,
    frame: Annotated[
        Literal["resting", "turning"],
        typer.Option(help="Draw the density at rest, or in the frame that turns with it."),
    ] = "resting",
) -> None:
    """Compute and draw one run."""
    outputs = Outputs(output, ".nc", force)
    values = dict(map(_assignment, at or []))
    with activity("starting"):
        start_jax(float32)
        run = open_study(study, model).simulate(**values)
    print(run, f"{outputs.write(run, lambda: _draw(run, frame))}.", sep="\n")
    raise typer.Exit(int(run.status != oscred.Status.OK))


def _assignment(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--at must be NAME=VALUE, as in phi0=pi/2; got {text!r}.")
    return name.strip(), number(value)


def _draw(run: "oscred.Run", frame: Any) -> Any:
    from matplotlib import pyplot

    rows = 2 + bool(run.auxiliary)
    _, (above, *middle, below) = pyplot.subplots(
        rows, figsize=(6.5, 3.0 * rows), sharex=True, layout="constrained"
    )
    for ax in middle:
        oscred.plot.auxiliary(run, ax).set(xlabel="", title="")
    run.plot(above).set_xlabel("")
    oscred.plot.density(run, below, frame=frame)
    below.set_title("population 0" if run.coherence.ndim > 1 else "", fontsize="small")
    return below
