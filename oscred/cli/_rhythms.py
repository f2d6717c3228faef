"""`oscred response`, `oscred entrain` and `oscred shift`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NoReturn

import typer

import oscred
from oscred._support._activity import activity
from oscred.cli._outputs import Outputs
from oscred.cli._own_model import OwnModel
from oscred.cli._shared import (
    Force,
    Json,
    NeededStudy,
    Quiet,
    open_study,
    report,
    start_jax,
    table_option,
)


def response(
    study: NeededStudy,
    output: Annotated[Path | None, table_option("curve", "response.csv")] = None,
    as_json: Json = False,
    model: OwnModel = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Compute a rhythm's phase response curve, and the periods at which its input locks it."""
    outputs = Outputs.unless_printed(output, "response.csv", as_json, force)
    with activity("starting", not quiet):
        start_jax()
        problem = open_study(study, model)
        curve = problem.infinitesimal_response()
        ranges = problem.locking_ranges(curve)
    words = [
        f"To first order, the input locks it {ratio} at periods from {low:.5g} to {high:.5g}."
        for ratio, (low, high) in ranges.items()
        if high - low > 10 * curve.error * high
    ]
    report(curve, problem.text, outputs, as_json, curve.plot, {"locking_ranges": ranges}, words)


def entrain(
    study: NeededStudy,
    output: Annotated[Path | None, table_option("waveform", "entrain.csv")] = None,
    as_json: Json = False,
    model: OwnModel = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Find the cheapest periodic waveform that locks a rhythm. Exits with 1 if there is none."""
    outputs = Outputs.unless_printed(output, "entrain.csv", as_json, force)
    _design(lambda: open_study(study, model), "entraining_stimulus", outputs, as_json, quiet)


def shift(
    study: NeededStudy,
    output: Annotated[Path | None, table_option("waveform", "shift.csv")] = None,
    as_json: Json = False,
    model: OwnModel = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Find the cheapest waveform that shifts a rhythm's phase. Exits with 1 if there is none."""
    outputs = Outputs.unless_printed(output, "shift.csv", as_json, force)
    _design(lambda: open_study(study, model), "shifting_stimulus", outputs, as_json, quiet)


def _design(
    opened: Callable[[], "oscred.Study"],
    method: str,
    outputs: Outputs | None,
    as_json: bool,
    quiet: bool,
) -> NoReturn:
    with activity("starting", not quiet):
        start_jax()
        best = getattr(problem := opened(), method)()
    if outputs and not best.verified:
        outputs.table = None
    report(best, problem.text, outputs, as_json, best.plot if best.verified else None)
    raise typer.Exit(0 if best.verified else 1)
