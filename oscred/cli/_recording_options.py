"""The options of the commands that read recordings."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

Text = str | None
Span = tuple[float, float] | None


def option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=False)


Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Recordings: CSV, text, xlsx, npy, npz, mat or HDF5."),
]
Holds = Annotated[
    Text,
    option(
        "What the files hold. Of each oscillator: signals (the default), phases, degrees, cycles, "
        "or the times of peaks or spikes, or of spikes in bursts. Of a population: a potential in "
        "any unit, coherence, mean-field, rate or voltage.",
        "KIND",
    ),
]
Periods = Annotated[Span, option("The band of the filter.", "SHORTEST LONGEST")]
Changes = Annotated[list[float] | None, option("When the conditions change; repeatable.", "TIME")]
Between = Annotated[Span, option("Use only these times.", "START END")]
Population = Annotated[
    list[str] | None, option("The names in one population; repeatable.", "PATTERN")
]
Group = Annotated[
    list[str] | None,
    option("The names in one independent group, such as a genotype; repeatable.", "PATTERN"),
]
Groups = Annotated[
    bool, typer.Option("--groups", help="Take the oscillators of each name as such a group.")
]
Silence = Annotated[float | None, option("The least pause between bursts.", "TIME")]
Dt = Annotated[float | None, option("The step, if the files have no times.")]
TimeUnit = Annotated[Text, option("days, hours, minutes, seconds or milliseconds.")]
Layout = Annotated[Text, option("wide, transposed or long.")]
Time = Annotated[Text, option("The times: a column's name, or its number from 1.")]
Column = Annotated[Text, option("The signal, in a long table that has several.")]
Exclude = Annotated[list[str] | None, option("Names to leave out; repeatable.", "PATTERN")]
Sheet = Annotated[Text, option("The sheet of a workbook, or the array of a file with several.")]
Decimal = Annotated[Text, option("The decimal mark, . or ,")]
Missing = Annotated[
    list[str] | None, option("A code for missing values, such as 999, or none; repeatable.")
]
Encoding = Annotated[Text, option("The encoding of a text file, such as cp1251 or gbk.")]

_FLAGS = {"populations": "--population", "rate": "rate, with --holds spikes --bin WIDTH,"} | {
    name: f"--{name}"
    for name in ("bounds", "periods", "changes", "separate", "interval", "starts", "silence")
}
_FLAGS |= {
    "with_spread": "with --bounds sigma=0:…",
    "with_diffusion": "with --bounds diffusion=0:…",
}


def with_options(text: str) -> str:
    """With the arguments of the library spelt as options."""
    return re.sub(r"`(\w+)`", lambda found: _FLAGS.get(found[1], found[0]), text)


@contextlib.contextmanager
def spelt_as_options() -> Iterator[None]:
    """The same for errors."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(with_options(str(error))) from None
