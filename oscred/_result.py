"""What every result can do. These are the only upward calls, and each imports when it is made."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self, TypeVar

import equinox as eqx

from oscred._support._checks import plain

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from oscred.io.store._store import Store as Store


_Value = TypeVar("_Value")


class Plottable:
    """Anything that has a picture."""

    @property
    def subject(self) -> dict[str, Any]:
        """The model and the initial state, as the caption of the picture names them."""
        return vars(self).get("_subject", {})

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the result, on `ax` if given. The options are those of `oscred.plot`'s functions."""
        from oscred.plot import draw

        return draw(self, ax=ax, **options)


class Savable:
    """Anything that `oscred.load` reads back. Its dataclass fields say what a file holds."""

    def to_xarray(self) -> "xarray.Dataset":
        """The result with named axes, its settings and its format version."""
        from oscred.io._datasets import to_dataset

        return to_dataset(self)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a NetCDF file that `oscred.load` reads. It appears whole or not at all."""
        from oscred.io._files import write_whole
        from oscred.io._netcdf import netcdf_writer

        write_whole({Path(path).expanduser(): netcdf_writer(self.to_xarray())}, overwrite)

    def _for_file(self) -> Self:
        """With numbers in place of any model or function, since a file holds no code."""
        return self


class Result(eqx.Module, Plottable, Savable):
    """A pytree that can be drawn, converted and saved."""


class Finding(Result):
    """The result of a search or a fit, which can also be summed up for JSON and CSV."""

    _summary: ClassVar[tuple[str, ...]]  # the names of its fields and properties that do so

    def to_dict(self) -> dict[str, Any]:
        """The outcome as plain Python objects, ready for JSON."""
        return {name: summary_of(getattr(self, name)) for name in self._summary}


def summary_of(value: Any) -> Any:
    """As plain Python objects. A part of a result may say how, in a `_summarised` or `to_dict`."""
    for own in ("_summarised", "to_dict"):
        if hasattr(value, own):
            return getattr(value, own)()
    if isinstance(value, dict):
        return {name: summary_of(x) for name, x in value.items()}
    if isinstance(value, tuple | list):
        return [*map(summary_of, value)]
    if isinstance(value, float) and math.isnan(value):
        return None
    return plain(value) if eqx.is_array(value) else value


def no_forces(*arguments: object) -> NoReturn:
    """Stands for whatever needs the model, in a result that was read from a file."""
    raise ValueError(
        "This result was loaded from a file, which holds numbers but not the model's forces. Build "
        "the model again, with the result's `params` or `waveform`."
    )


class ResultWithSettings(Result):
    """A result with a field `settings_json`. Each declares it, to keep the order of its fields."""

    @property
    def settings(self) -> dict[str, Any]:
        """The model, the description and the solver options that made the result."""
        return json.loads(self.settings_json)  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def subject(self) -> dict[str, Any]:
        """A result out of `jit`, or from an older file, has only its settings to go by."""
        return super().subject or self.settings


def about(result: _Value, subject: dict[str, Any]) -> _Value:
    """Give a result its subject. That is no part of the pytree, so like results still stack."""
    if isinstance(result, Result):
        vars(result)["_subject"] = subject
    return result


def store_at(path: str | PathLike[str] | None) -> Any:
    """What writes results to the user's `store`, if there is one."""
    if path is None:
        return None
    from oscred.io.store._writer import StoreWriter

    return StoreWriter(path)
