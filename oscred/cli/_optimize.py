"""`oscred optimize`, `oscred stimulus` and `oscred desynchronize`."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import oscred
from oscred._support._activity import activity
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
    report,
    start_jax,
    table_option,
)


def _json_option(default: str) -> Any:
    return output_option(
        f"Save the result as a .json file, or as a .nc for `oscred.load`; by default {default}, "
        "unless --json is given."
    )


def optimize(
    study: StudyFile = None,
    output: Annotated[Path | None, _json_option("reset.json")] = None,
    as_json: Json = False,
    model: OwnModel = None,
    force: Force = False,
    quiet: Quiet = False,
    float32: Float32 = False,
) -> None:
    """Find the cheapest reset that switches the population. Exits with 1 if there is none."""
    outputs = Outputs.unless_printed(output, "reset.json", as_json, force)
    with activity("starting", not quiet):
        start_jax(float32)
        problem = open_study(study, model)
        best = problem.minimal_reset(progress=not quiet)
    _report(best, problem, outputs, as_json, lambda: best.plot(basins=problem.backdrop()))
    raise typer.Exit(0 if best.verified else 1)


def stimulus(
    study: StudyFile = None,
    output: Annotated[Path | None, table_option("waveform", "stimulus.csv")] = None,
    duration: Annotated[float | None, typer.Option(help="Replace the study's duration.")] = None,
    as_json: Json = False,
    model: OwnModel = None,
    force: Force = False,
    quiet: Quiet = False,
    float32: Float32 = False,
) -> None:
    """Find the cheapest waveform that switches the population. Exits with 1 if there is none."""
    outputs = Outputs.unless_printed(output, "stimulus.csv", as_json, force)
    with activity("starting", not quiet):
        start_jax(float32)
        problem = open_study(study, model)
        best = problem.optimal_stimulus(duration=duration, progress=not quiet)
    if outputs and not best.verified:  # a table could be taken for a waveform that works
        outputs.table = None
    _report(best, problem, outputs, as_json, best.plot if best.shown else None)
    raise typer.Exit(0 if best.verified else 1)


def desynchronize(
    study: StudyFile = None,
    output: Annotated[Path | None, _json_option("desynchronize.json")] = None,
    as_json: Json = False,
    model: OwnModel = None,
    force: Force = False,
    quiet: Quiet = False,
    float32: Float32 = False,
) -> None:
    """Lower the coherence at one time or over a window. Exits with 1 if that does not succeed."""
    outputs = Outputs.unless_printed(output, "desynchronize.json", as_json, force)
    with activity("starting", not quiet):
        start_jax(float32)
        problem = open_study(study, model)
        best = problem.desynchronize(progress=not quiet)
    _report(best, problem, outputs, as_json, best.plot)
    raise typer.Exit(int(best.vanished if isinstance(best, oscred.Descent) else not best.verified))


def _in_own_units(best: Any, problem: "oscred.Study") -> tuple[dict[str, Any], list[str]]:
    """For a study of a recording: a reset as a share and a shift in time, for JSON and in words."""
    unit, params = problem.time_unit, getattr(best, "params", None) or {}
    own: dict[str, Any] = {"time_unit": unit} if unit else {}
    if problem.period is None or not {"eps", "phi0"} <= params.keys():
        return own, [f"Times are in {unit}, and rates in 1/{unit}."] if unit else []
    if float(params["eps"]) == 0:
        return own, ["That is, the measured population gets there without any reset."]
    turns = (float(params["phi0"]) / math.tau + 0.5) % 1 - 0.5
    own["advance"] = advance = turns * problem.period
    shift, period = (f"{x:.3g} {unit or ''}".strip() for x in (abs(advance), problem.period))
    return own, [
        f"That is, move {float(params['eps']):.1%} of the oscillators to {shift} "
        f"{'ahead of' if advance > 0 else 'behind'} their mean phase, in a period of {period}."
    ]


def _report(
    best: Any,
    problem: "oscred.Study",
    outputs: Outputs | None,
    as_json: bool,
    draw: Callable[[], Any] | None,
) -> None:
    own, words = _in_own_units(best, problem)
    words += re.findall(r"It has a margin.*", getattr(best, "message", ""))
    report(best, problem.text, outputs, as_json, draw, own, words)
