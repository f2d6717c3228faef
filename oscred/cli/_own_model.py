"""`--model`: the only way in which a command runs the user's code."""

import functools
import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from oscred.io._files import require_file

OwnModel = Annotated[
    str | None,
    typer.Option(
        metavar="FILE.py:FUNCTION",
        help="Run this file, and take the model that its function returns in place of the study's.",
    ),
]


def load_model(reference: str) -> Any:
    """The function or the model that FILE.py:NAME names."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise ValueError(
            f"--model must be FILE.py:FUNCTION, as in mine.py:build; got {reference!r}."
        )
    path = Path(file).expanduser()
    require_file(path, 10_000_000)
    # As for a script, which may import its neighbours.
    sys.path.insert(0, str(path.resolve().parent))
    names = _located(path, runpy.run_path)(str(path), run_name="oscred_model")
    if name not in names:
        own = [k for k, x in names.items() if getattr(x, "__module__", "") == "oscred_model"]
        raise ValueError(
            f"{path} does not define {name!r}; it has {', '.join(own) or 'no function'}."
        )
    return _located(path, names[name]) if callable(names[name]) else names[name]


def _located(path: Path, function: Callable[..., Any]) -> Callable[..., Any]:
    """Any fault of the user's code is reported in one line, with its place in the file."""

    @functools.wraps(function, updated=())
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
            cause = str(error).partition("\n")[0]
            raise ValueError(
                f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {cause}"
            ) from error

    return call
