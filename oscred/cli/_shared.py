"""Options and steps that several commands have."""

import atexit
import contextlib
import gc
import importlib.resources
import json
import re
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any

import typer

import oscred
from oscred._support._activity import make_room
from oscred.cli._outputs import Outputs
from oscred.cli._own_model import load_model

JSON_FORMAT_VERSION = 1

StudyFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[STUDY.toml]", help="The paper's system by default; see `oscred init`."
    ),
]
NeededStudy = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="See `oscred init`.")]
Force = Annotated[bool, typer.Option("--force", "-f", help="Replace files that exist.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Float32 = Annotated[bool, typer.Option("--float32", help="Compute in single precision.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def output_option(help: str) -> Any:
    alone = "A .png, .pdf or .svg gives only the picture, and a .csv only a table."
    return typer.Option("--output", "-o", help=f"{help} Its picture goes beside it. {alone}")


def table_option(what: str, default: str) -> Any:
    return typer.Option(
        "--output",
        "-o",
        help=f"The {what} as a .csv, or all of the result as a .json or a .nc, with its picture "
        f"beside it; by default {default}, unless --json is given. A .png, .pdf or .svg gives "
        "only the picture.",
    )


def template() -> str:
    return (importlib.resources.files("oscred.io.study") / "template.toml").read_text("utf-8")


def start_jax(float32: bool = False) -> None:
    gc.set_threshold(100_000)  # imports and tracing make many objects and little garbage
    atexit.register(gc.freeze)  # and there is no need to look through them at the end
    import jax

    if float32:
        jax.config.update("jax_enable_x64", False)


@contextlib.contextmanager
def importing_writers() -> Iterator[None]:
    """Import what saves and draws a result while XLA compiles, which leaves a core idle."""
    with ThreadPoolExecutor(1) as pool:
        for name in ("xarray", "h5netcdf", "matplotlib.pyplot"):
            pool.submit(importlib.import_module, name)
        yield


def open_study(path: Path | None, model: str | None) -> "oscred.Study":
    own = None if model is None else load_model(model)
    if path is None:
        text = template() if own is None else re.sub(r"(?s)\[model\].*?\n\n", "", template())
        study = oscred.Study(text, model=own)
    else:
        study = oscred.read_study(path, model=own)
    for source in study.sources:
        make_room()
        print(source, file=sys.stderr)
    return study


def report(
    result: Any,
    study: str,
    outputs: Outputs | None,
    as_json: bool,
    draw: Callable[[], Any] | None,
    more: dict[str, Any] | None = None,
    words: Sequence[str] = (),
) -> None:
    """Print a result, with `more` in its JSON or `words` after its text, and write its files."""
    text = json.dumps(stamped(result.to_dict() | (more or {}), study), indent=2)
    print(text if as_json else "\n".join([str(result), *(textwrap.fill(x, 96) for x in words)]))
    if outputs:
        wrote = outputs.write(result, draw, text + "\n")
        print(f"{wrote}.", file=sys.stderr if as_json else sys.stdout)


def stamped(result: dict[str, Any], study: str) -> dict[str, Any]:
    """With what every JSON file says about its origin."""
    about = {"format_version": JSON_FORMAT_VERSION, "oscred_version": oscred.__version__}
    return result | about | {"study": study}
