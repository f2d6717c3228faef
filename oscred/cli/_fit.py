"""`oscred fit`."""

import json
import shlex
import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from oscred._support._activity import activity, make_room
from oscred.cli import _recording_options as of
from oscred.cli._outputs import Outputs
from oscred.cli._recording_options import option
from oscred.cli._shared import Force, Json, Quiet, stamped, start_jax


def fit(
    files: of.Files,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="The study, a .toml with its picture beside it; by default fit.toml, unless "
            "--json is given. A .png, .pdf or .svg gives only the picture.",
        ),
    ] = None,
    holds: of.Holds = None,
    periods: of.Periods = None,
    changes: of.Changes = None,
    between: of.Between = None,
    population: of.Population = None,
    group: of.Group = None,
    groups: of.Groups = False,
    independent: Annotated[
        bool,
        typer.Option("--independent", help="The oscillators cannot be coupled, as separate wells."),
    ] = False,
    silence: of.Silence = None,
    bin: Annotated[float | None, option("Fit spikes as a rate, in such bins.", "WIDTH")] = None,
    stimulus: Annotated[
        list[float] | None, option("When a stimulus began; repeatable.", "TIME")
    ] = None,
    stimulus_duration: Annotated[
        float | None, option("How long each lasted; by default one step.", "TIME")
    ] = None,
    model: Annotated[
        str,
        option(
            "A ready-made model, by default kuramoto_sakaguchi; or FILE.py:FUNCTION, which is run.",
            "NAME",
        ),
    ] = "kuramoto_sakaguchi",
    bounds: Annotated[
        list[str] | None,
        option(
            "A parameter to fit; repeatable. Phases give bounds for coupling, alpha, nonlinearity, "
            "omega, gamma, sigma and diffusion by themselves, and show which of them are needed.",
            "NAME=LOW:HIGH",
        ),
    ] = None,
    hold: Annotated[
        list[str] | None, option("A parameter that is known; repeatable.", "NAME=VALUE")
    ] = None,
    separate: Annotated[
        list[str] | None, option("One that differs between files or parts; repeatable.", "NAME")
    ] = None,
    interval: Annotated[
        float | None, option("The least time between the phases that are used.")
    ] = None,
    starts: Annotated[int | None, option("How many points the search starts from.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the starts and simulations.")] = 0,
    dt: of.Dt = None,
    time_unit: of.TimeUnit = None,
    layout: of.Layout = None,
    time: of.Time = None,
    column: of.Column = None,
    exclude: of.Exclude = None,
    sheet: of.Sheet = None,
    decimal: of.Decimal = None,
    missing: of.Missing = None,
    encoding: of.Encoding = None,
    as_json: Json = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Choose a model for recordings, fit it, check it, and write a study of it."""
    options, outputs = dict(locals()), None
    if output is not None or not as_json:
        outputs = Outputs(output or Path("fit.toml"), ".toml", force, has_table=False)
    with activity("starting", not quiet), of.spelt_as_options():
        start_jax()
        from oscred.cli._fit_report import Report, refusal
        from oscred.cli._measurements import Measurements
        from oscred.cli._unknowns import Unknowns

        unknowns = Unknowns(
            model, bounds or (), hold or (), stimulus or (), stimulus_duration, independent
        )
        taken = Measurements.of(options).read(files)
        if not (bounds or stimulus) and (refused := refusal(taken)):
            make_room()
            summary, reason = refused
            found = {"adequate": False, "reason": reason, "summary": summary.to_dict()}
            found = stamped(found | {"sources": taken.sources}, "")
            words = f"{summary}\n{textwrap.fill(reason, 96, break_on_hyphens=False)}"
            print(json.dumps(found, indent=2) if as_json else words)
            raise typer.Exit(1)
        search = {"interval": interval, "starts": starts, "seed": seed, "progress": not quiet}
        report = Report(unknowns, taken, unknowns.fitted(taken, separate or (), **search))
        text, advice = report.study(), ""
        if outputs and outputs.result and not as_json:
            own = ["--model", model] if ":" in model else []
            advice = report.advice(shlex.join([str(outputs.result), *own]))

    print(json.dumps(stamped(report.to_dict(), text), indent=2) if as_json else report)
    if outputs:
        wrote = outputs.write(report.fit, report.fit.plot, text)
        print(f"{wrote}.", file=sys.stderr if as_json else sys.stdout)
    if advice:
        print(textwrap.fill(advice, 96, break_on_hyphens=False))
