"""What every spread of frequencies can do."""

import abc
import copy
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import (
    Check,
    as_real,
    between,
    enforce,
    finite,
    non_negative,
    plain,
    short_text,
)
from oscred._support._tracing import array_module, is_traced, known
from oscred._support._warnings import warn
from oscred.spreads._classes import Classes, StandardClasses

Numbers = ArrayLike | Sequence[ArrayLike]  # one, or one for each population

# Errors of rounding grow by Σ|w_k|, which is about 5 at the first tolerance and 200 at the second.
_TIGHTEST = {"float32": 1e-4, "float64": 1e-12}
_LOOSEST = 1e-2


class Spread(eqx.Module):
    """A distribution g(ν) of what each oscillator adds to ω for good, or a neuron to its current.

    An infinite population holds it as a few classes with complex frequencies.

    Attributes:
        error: The ∫|Δg| dν of those classes. Under given forces no moment is off by more, at any
            time.
        class_count: How many there are. A run costs about so many times as much.
    """

    error: eqx.AbstractVar[float]
    class_count: eqx.AbstractVar[int]

    def density(self, frequency: ArrayLike) -> Array:
        """g(ν). If the spread differs between populations, a last axis counts them."""
        frequency = as_real("frequency", frequency, ndim=None)
        return self._density(frequency.reshape(frequency.shape + (1,) * len(self._shape)))

    @abc.abstractmethod
    def describe(self) -> dict[str, Any]:
        """The name and the parameters, as plain Python objects."""

    @property
    @abc.abstractmethod
    def _shape(self) -> tuple[int, ...]:
        """The number of populations if it differs between them, and otherwise nothing."""

    @abc.abstractmethod
    def _classes(self) -> Classes:
        """In NumPy if the numbers are known, even inside `jit`."""

    @abc.abstractmethod
    def _extent(self) -> tuple[Any, Any]:
        """A typical frequency and a typical distance from it, which set the pace of a model."""

    @abc.abstractmethod
    def _density(self, frequency: Array) -> Array: ...

    @abc.abstractmethod
    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Independent frequencies. With several populations, the last axis counts those."""

    @abc.abstractmethod
    def _checks(self) -> list[Check]: ...


class ScaledSpread(Spread):
    """ν = center + width·x, where x has a fixed density. The classes move in the same way."""

    width: Array
    center: Array
    _standard: StandardClasses = eqx.field(static=True)

    _width_name: ClassVar[str] = "width"

    @property
    def error(self) -> float:
        return self._standard.error

    @property
    def class_count(self) -> int:
        return len(self._standard.weights)

    def scaled(self, factor: Numbers) -> Self:
        """This spread, widened about its centre. `factor` can be scanned and differentiated."""
        factor = _per_population("factor", factor)
        enforce(non_negative("factor", factor))
        spread = copy.copy(self)
        vars(spread)["width"] = _per_population("factor", known(self.width) * known(factor))
        return spread

    def describe(self) -> dict[str, Any]:
        numbers = {self._width_name: plain(self.width), "center": plain(self.center)}
        classes = {"classes": self.class_count, "error": self.error}
        return {"name": type(self).__name__} | numbers | classes

    def __repr__(self) -> str:
        is_centred = isinstance(self.center, jax.Array) and not (
            is_traced(self.center) or np.any(known(self.center))
        )
        center = "" if is_centred else f", center={short_text(self.center)}"
        return f"{type(self).__name__}({self._width_name}={short_text(self.width)}{center})"

    def _build(self, width: Numbers, center: Numbers, classes: StandardClasses) -> None:
        width, center = _per_population(self._width_name, width), _per_population("center", center)
        if width.ndim and center.ndim and width.shape != center.shape:
            raise ValueError(
                f"`{self._width_name}` has {len(width)} entries, and `center` {len(center)}."
            )
        vars(self).update(width=width, center=center, _standard=classes)
        enforce(*self._checks())

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.width.shape or self.center.shape

    def _classes(self) -> Classes:
        return self._standard.at(*self._extent())

    def _extent(self) -> tuple[Any, Any]:
        center, width = known(self.center), known(self.width)
        return center + 0 * width, width + 0 * center

    def _density(self, frequency: Array) -> Array:
        center, width = self._spanning(frequency.ndim)
        return self._standard_density((frequency - center) / width) / width

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        center, width = self._spanning(len(shape))
        return center + width * self._standard_draw(key, shape)

    def _spanning(self, ndim: int) -> list[Array]:
        """The centre and the width, with any populations on the last of so many axes."""
        return [jnp.array(x, ndmin=ndim) for x in (self.center, self.width)]

    def _checks(self) -> list[Check]:
        return [non_negative(self._width_name, self.width), finite("center", self.center)]

    @abc.abstractmethod
    def _standard_density(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def _standard_draw(self, key: Array, shape: tuple[int, ...]) -> Array: ...


def shaped(classes: Classes, populations: tuple[int, ...]) -> Classes:
    """With an axis for the populations, if there are several."""
    shape = *populations, classes.size
    return Classes(*(array_module(x).broadcast_to(x, shape) for x in classes))


def as_tolerance(tolerance: float | None, usual: float) -> float:
    tightest = _TIGHTEST[jnp.result_type(float).name]
    if tolerance is None:
        return max(usual, tightest)
    if is_traced(tolerance):
        raise TypeError("`tolerance` sets the number of classes, and cannot be traced or scanned.")
    as_real("tolerance", tolerance)
    enforce(between("tolerance", tolerance, tightest, _LOOSEST))
    return float(tolerance)


def judged(classes: StandardClasses, tolerance: float) -> StandardClasses:
    """The same classes, after a warning if they have missed their tolerance."""
    if classes.error > tolerance:
        warn(
            f"The spread is held only to {classes.error:.1e}, and not to {tolerance:.0e}, since "
            "its density is too rough. Raise `tolerance`, or smooth the density."
        )
    return classes


def require_spread(name: str, value: object) -> Spread:
    if not isinstance(value, Spread):
        raise TypeError(
            f"`{name}` must come from oscred.spreads, such as spreads.Normal(0.2); got {value!r}."
        )
    return value


def _per_population(name: str, value: Numbers) -> Array:
    array = as_real(name, value, ndim=None)
    if array.ndim > 1:
        raise ValueError(
            f"`{name}` must be one number, or one for each population; got shape {array.shape}."
        )
    return array
