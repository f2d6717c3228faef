"""What every result can do. These are the only upward calls, and each imports when it is made."""

import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from oscred.io.store._store import Store as Store


_Any = TypeVar("_Any")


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


class Drawable(eqx.Module, Plottable):
    """A result that has a picture, and is a pytree."""


class Result(Drawable):
    """A result that can be drawn, converted and saved."""

    def to_xarray(self) -> "xarray.Dataset":
        """The result with named axes, its settings and its format version."""
        from oscred.io._datasets import to_dataset

        return to_dataset(self)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a NetCDF file that `oscred.load` reads. It appears whole or not at all."""
        from oscred.io._files import write_whole
        from oscred.io._netcdf import netcdf_writer

        write_whole({Path(path).expanduser(): netcdf_writer(self.to_xarray())}, overwrite)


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


def about(result: _Any, subject: dict[str, Any]) -> _Any:
    """Give a result its subject. That is no part of the pytree, so like results still stack."""
    if isinstance(result, Drawable):
        vars(result)["_subject"] = subject
    return result


def store_at(path: str | PathLike[str] | None) -> Any:
    """What writes results to the user's `store`, if there is one."""
    if path is None:
        return None
    from oscred.io.store._writer import StoreWriter

    return StoreWriter(path)
