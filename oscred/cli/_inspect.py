"""`oscred inspect`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from oscred._support._activity import activity
from oscred.cli import _recording_options as of
from oscred.cli._outputs import Outputs
from oscred.cli._shared import Force, Json, Quiet, stamped, start_jax


def inspect(
    file: Annotated[
        Path, typer.Argument(help="A recording: CSV, text, xlsx, npy, npz, mat or HDF5.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="The picture, by default inspect.png unless --json is given; or a .json or .nc, "
            "with the picture beside it.",
        ),
    ] = None,
    holds: of.Holds = None,
    periods: of.Periods = None,
    changes: of.Changes = None,
    between: of.Between = None,
    population: of.Population = None,
    group: of.Group = None,
    groups: of.Groups = False,
    silence: of.Silence = None,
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
    """Describe a recording without a model: periods, amplitude, coherence and offsets."""
    options, outputs = dict(locals()), None
    if output is not None or not as_json:
        outputs = Outputs(output or Path("inspect.png"), ".json", force, has_table=False)
    with activity("reading", not quiet), of.spelt_as_options():
        start_jax()
        from oscred.cli._measurements import Measurements

        taken = Measurements.of(options).read([file], with_ends=True)
        summary = taken.summary()
    text = json.dumps(stamped(summary.to_dict() | {"sources": taken.sources}, ""), indent=2)
    print(text if as_json else summary)
    if outputs:
        wrote = outputs.write(summary, summary.plot, text + "\n")
        print(f"{wrote}.", file=sys.stderr if as_json else sys.stdout)
