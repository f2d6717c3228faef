"""The `oscred` command. Commands import JAX only when they run, so `--help` answers at once."""

import io
import sys
import warnings
from typing import Annotated, NoReturn

import typer

from oscred import __version__
from oscred.cli._basin import basin
from oscred.cli._bifurcations import bifurcations
from oscred.cli._fit import fit
from oscred.cli._init import init
from oscred.cli._inspect import inspect
from oscred.cli._optimize import desynchronize, optimize, stimulus
from oscred.cli._phases import phases
from oscred.cli._rhythms import entrain, response, shift
from oscred.cli._simulate import simulate

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS = (
    inspect,
    fit,
    basin,
    simulate,
    optimize,
    stimulus,
    desynchronize,
    bifurcations,
    response,
    entrain,
    shift,
    phases,
    init,
)
for command in _COMMANDS:
    app.command()(command)


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Fits, basin maps, optimal resets and stimuli for populations of noisy phase oscillators."""
    if version or context.invoked_subcommand is None:
        print(f"oscred {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run a command. A user's mistake exits with 2 and one line."""
    for stream in (sys.stdout, sys.stderr):  # names such as |Z₁| must not fail on a legacy console
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = app(arguments, prog_name="oscred", standalone_mode=False)
    except (ValueError, TypeError, OSError) as error:
        _fail(str(error))
    except MemoryError:
        _fail("There is not enough memory for this. Use a smaller file or grid.")
    except typer.TyperException as error:
        _fail(f"{error.format_message()} See `oscred --help`.")
    except (typer.Abort, KeyboardInterrupt):
        code = 130
    sys.exit(code or 0)


def _fail(message: str) -> NoReturn:
    print("oscred: error:", *message.split(), file=sys.stderr)
    sys.exit(2)


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"oscred: warning: {message}", file=sys.stderr)
