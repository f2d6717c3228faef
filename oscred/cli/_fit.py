"""`oscred fit`."""

import json
import re
import shlex
import sys
import textwrap
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import oscred
from oscred._support._activity import activity, make_room
from oscred.cli._outputs import Outputs
from oscred.cli._shared import Force, Json, Quiet, stamped, start_jax

Text = str | None
Span = tuple[float, float] | None
_OPTIONS = {"populations": "population"} | {
    name: name for name in ("bounds", "periods", "changes", "separate", "interval", "starts")
}


def _option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=False)


def fit(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings: CSV, text, xlsx or npy.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="The study, a .toml with its picture beside it; by default fit.toml, unless "
            "--json is given. A .png, .pdf or .svg gives only the picture.",
        ),
    ] = None,
    holds: Annotated[
        Text,
        _option(
            "What the files hold. Of each oscillator: signals (the default), phases, degrees, "
            "cycles, or the times of peaks or spikes. Of a population: coherence, mean-field, "
            "rate or voltage.",
            "KIND",
        ),
    ] = None,
    periods: Annotated[Span, _option("The band of the filter.", "SHORTEST LONGEST")] = None,
    changes: Annotated[
        list[float] | None, _option("When the conditions change; repeatable.", "TIME")
    ] = None,
    between: Annotated[Span, _option("Use only these times.", "START END")] = None,
    population: Annotated[
        list[str] | None, _option("The names in one population; repeatable.", "PATTERN")
    ] = None,
    model: Annotated[
        str,
        _option(
            "A ready-made model, by default kuramoto_sakaguchi; or FILE.py:FUNCTION, which is run.",
            "NAME",
        ),
    ] = "kuramoto_sakaguchi",
    bounds: Annotated[
        list[str] | None,
        _option(
            "A parameter to fit; repeatable. Phases give bounds for coupling, alpha, nonlinearity, "
            "gamma and omega by themselves.",
            "NAME=LOW:HIGH",
        ),
    ] = None,
    hold: Annotated[
        list[str] | None, _option("A parameter that is known; repeatable.", "NAME=VALUE")
    ] = None,
    separate: Annotated[
        list[str] | None, _option("One that differs between files or parts; repeatable.", "NAME")
    ] = None,
    interval: Annotated[
        float | None, _option("The least time between the phases that are used.")
    ] = None,
    starts: Annotated[int | None, _option("How many points the search starts from.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the starts and simulations.")] = 0,
    dt: Annotated[float | None, _option("The step, if the files have no times.")] = None,
    time_unit: Annotated[Text, _option("days, hours, minutes, seconds or milliseconds.")] = None,
    layout: Annotated[Text, _option("wide, transposed or long.")] = None,
    time: Annotated[Text, _option("The times: a column's name, or its number from 1.")] = None,
    column: Annotated[Text, _option("The signal, in a long table that has several.")] = None,
    exclude: Annotated[
        list[str] | None, _option("Names to leave out; repeatable.", "PATTERN")
    ] = None,
    sheet: Annotated[Text, _option("The sheet of a workbook.")] = None,
    decimal: Annotated[Text, _option("The decimal mark, . or ,")] = None,
    missing: Annotated[
        list[str] | None, _option("A code for missing values, such as 999, or none; repeatable.")
    ] = None,
    encoding: Annotated[
        Text, _option("The encoding of a text file, such as cp1251 or gbk.")
    ] = None,
    as_json: Json = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit a model to recordings, check it, and write a study of it."""
    outputs = None
    if output is not None or not as_json:
        outputs = Outputs(output or Path("fit.toml"), ".toml", force, has_table=False)
    reading = {"dt": dt, "time_unit": time_unit, "layout": layout, "time": time, "column": column}
    reading |= {"exclude": exclude or (), "sheet": sheet, "decimal": decimal, "missing": missing}
    reading |= {"encoding": encoding}
    options = {"separate": separate or (), "interval": interval, "starts": starts, "seed": seed}
    with activity("starting", not quiet):
        start_jax()
        from oscred.cli._measurements import Measurements
        from oscred.cli._unknowns import Unknowns
        from oscred.io.study._from_fit import study_text

        unknowns, data, sources = Unknowns(model, bounds or (), hold or ()), [], []
        taking = Measurements(holds, periods, changes or (), between, population or (), reading)
        try:
            for file in files:
                each, lines = taking.read(file)
                make_room()
                print(*lines, sep="\n", file=sys.stderr)
                data, sources = [*data, each], sources + lines
            result = unknowns.fitted(data, **options, progress=not quiet)
        except (ValueError, TypeError) as error:
            raise ValueError(_with_options(str(error))) from None
        last = {k: x[-1] if k in (separate or ()) else x for k, x in result.params.items()}
        summary = _with_options(str(result))
        remarks = ["Written by `oscred fit`.", *sources, summary]
        text = study_text(result.model, unknowns.name, unknowns.held | last, remarks)
        study = (outputs and outputs.result) or Path("STUDY.toml")
        own = ["--model", model] if ":" in model else []
        advice = "" if as_json else _advice(result, shlex.join([str(study), *own]), bool(separate))

    found = stamped(result.to_dict() | {"sources": sources}, text)
    print(json.dumps(found, indent=2) if as_json else summary)
    if outputs:
        wrote = outputs.write(result, result.plot, text)
        print(f"{wrote}.", file=sys.stderr if as_json else sys.stdout)
    if advice and outputs and outputs.result:
        print(textwrap.fill(advice, 96, break_on_hyphens=False))


def _with_options(text: str) -> str:
    """With the arguments of the library spelt as options."""
    return re.sub(r"`(\w+)`", lambda x: f"--{_OPTIONS[x[1]]}" if x[1] in _OPTIONS else x[0], text)


def _advice(result: "oscred.Fit", study: str, has_several: bool) -> str:
    """Which command suits the fitted model."""
    which = "The model of the last recording" if has_several else "The fitted model"
    try:
        with activity("finding attractors"), warnings.catch_warnings(action="ignore"):
            attractors = oscred.find_attractors(result.model)
    except ValueError as error:
        return f"{which} cannot be mapped as it is. {error}"
    if attractors[1:]:
        return (
            f"{which} has at least {len(attractors)} attractors. `oscred basin {study}` maps the "
            "resets that switch between them, and `oscred optimize` and `oscred stimulus` find the "
            "cheapest."
        )
    if not attractors:
        return f"{which} settles on nothing that can be found, so it has no basins to map."
    if attractors[0].name.startswith("incoherence"):
        return f"{which} ends in incoherence from every start that was tried, without any reset."
    return (
        f"{which} ends on one attractor ({attractors[0].name}) from every start that was tried, so "
        f"a reset is unlikely to last. `oscred desynchronize {study}` finds the one that lowers "
        "the coherence most for a time."
    )
