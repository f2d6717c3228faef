"""`oscred phases`."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer

from oscred.cli._shared import Json

Text = str | None


def phases(
    file: Annotated[Path, typer.Argument(help="CSV, TSV, plain text, xlsx or npy.")],
    unit: Annotated[
        Text, typer.Option(help="radians, degrees, cycles, hours, clock, minutes, ...")
    ] = None,
    column: Annotated[Text, typer.Option(help="The phases: a name, or a number from 1.")] = None,
    weights: Annotated[Text, typer.Option(help="The column of counts or weights.")] = None,
    sheet: Annotated[Text, typer.Option(help="The sheet of a workbook.")] = None,
    decimal: Annotated[Text, typer.Option(help="The decimal mark, . or ,")] = None,
    missing: Annotated[
        list[str] | None,
        typer.Option(help="A code for missing values, such as 999, or none; repeatable."),
    ] = None,
    period: Annotated[Text, typer.Option(help="The time of one turn; 24h by default.")] = None,
    peak_times: Annotated[
        bool, typer.Option("--peak-times", help="A later time is a lag, as for times of peaks.")
    ] = False,
    encoding: Annotated[
        Text, typer.Option(help="The encoding of a text file, such as cp1251 or gbk.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Read measured phases, and say what was read."""
    import numpy as np

    from oscred.io.phases._reader import read

    options = unit, column, weights, sheet, decimal, missing or None, period, peak_times, encoding
    angles, counts, source = read(file.expanduser(), *options)
    mean = complex(np.average(np.exp(1j * angles), weights=counts))
    summary = {"coherence": abs(mean), "mean_phase": float(np.angle(mean))}
    if as_json:
        print(json.dumps({"count": source.count} | summary | dataclasses.asdict(source), indent=2))
    else:
        print(
            source,
            "coherence {coherence:.6f}, mean phase {mean_phase:.6f} rad".format(**summary),
            sep="\n",
        )
