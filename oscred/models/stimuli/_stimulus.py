"""What a stimulus is, and how stimuli add and repeat."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import (
    Check,
    as_inexact,
    as_real,
    enforce,
    finite,
    plain,
    positive,
    slack,
)
from oscred._support._tracing import known

_MOST_REPEATS = 64  # of one period, within which a common multiple of two is looked for


class Stimulus(eqx.Module):
    """A real or complex function of time, for `Model.with_stimulus`. Stimuli add with `+`.

    A product with an array gives each population a multiple of its own.

    A subclass defines `value` and `edges`. It must write each jump as a comparison with t.

    Attributes:
        period: The time after which it repeats while it lasts, or None.
    """

    period: eqx.AbstractVar[Array | None]

    @abc.abstractmethod
    def value(self, t: Array) -> Array:
        """At one time."""

    @property
    @abc.abstractmethod
    def edges(self) -> Array:
        """The times at which it starts, jumps or ends; of a train, those of the first repeat."""

    @property
    def ends(self) -> bool:
        """Whether it is zero from some time on."""
        return self.period is None

    def checks(self) -> list[Check]:
        """Beside finite numbers. They raise, or under `jit` mark the run as invalid."""
        return []

    def describe(self) -> dict[str, Any]:
        """The name and the numbers, as plain Python objects."""
        leaves = jax.tree.leaves_with_path(self)
        numbers = {jax.tree_util.keystr(k, simple=True, separator="."): plain(x) for k, x in leaves}
        return {"name": type(self).__name__} | numbers

    def __call__(self, t: ArrayLike) -> Array:
        """At a time, or at each of an array of times."""
        t = as_real("t", t, ndim=None)
        if not t.ndim:
            return self.value(t)
        values = jax.vmap(self.value)(t.ravel())
        return values.reshape(t.shape + values.shape[1:])

    def __mul__(self, gain: ArrayLike | Sequence[ArrayLike]) -> "Stimulus":
        return (
            Sum(*(Scaled(x, gain) for x in self.parts))
            if isinstance(self, Sum)
            else Scaled(self, gain)
        )

    __rmul__ = __mul__
    __array_ufunc__: ClassVar[None] = None  # so that NumPy leaves the product to this class

    def __add__(self, other: "Stimulus") -> "Stimulus":
        return Sum(self, other) if isinstance(other, Stimulus) else NotImplemented

    def __radd__(self, other: object) -> "Stimulus":
        """`sum` starts from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented


class Sum(Stimulus):
    parts: tuple[Stimulus, ...]

    def __init__(self, *terms: Stimulus) -> None:
        self.parts = tuple(part for term in terms for part in _parts(term))

    def value(self, t: Array) -> Array:
        return functools.reduce(jnp.add, [part.value(t) for part in self.parts])

    @property
    def edges(self) -> Array:
        return jnp.concatenate([part.edges for part in self.parts])

    @property
    def period(self) -> Array | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return lasting_period(self.parts)

    def checks(self) -> list[Check]:
        return [check for part in self.parts for check in part.checks()]


class Scaled(Stimulus):
    stimulus: Stimulus
    gain: Array

    def __init__(self, stimulus: Stimulus, gain: ArrayLike | Sequence[ArrayLike]) -> None:
        self.stimulus, self.gain = stimulus, as_inexact("gain", gain)
        enforce(finite("gain", self.gain))

    def value(self, t: Array) -> Array:
        return self.gain * self.stimulus.value(t)

    @property
    def edges(self) -> Array:
        return self.stimulus.edges

    @property
    def period(self) -> Array | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.stimulus.period

    @property
    def ends(self) -> bool:
        return self.stimulus.ends

    def checks(self) -> list[Check]:
        return self.stimulus.checks()


class Train(Stimulus):
    """A stimulus that ends, repeated from its start on.

    Args:
        shape: The first repeat. It must fit into the period. For bursts, give a `Pulse` arrays.
        period: The time from one repeat to the next.
        count: The number of repeats. Without it, the train never ends.

    Examples:
        >>> train = models.Train(models.Pulse(1.0, 0.5, 3.0), period=2.0, count=2)
        >>> print(train([0.0, 1.2, 2.0, 3.2, 5.2]))
        [0. 3. 0. 3. 0.]
    """

    shape: Stimulus
    period: Array  # pyright: ignore[reportIncompatibleVariableOverride]
    count: Array | None

    def __init__(self, shape: Stimulus, period: ArrayLike, count: ArrayLike | None = None) -> None:
        if not isinstance(shape, Stimulus):
            raise TypeError(f"`shape` must be a stimulus, such as a `Pulse`; got {shape!r}.")
        if not shape.ends or any(isinstance(part, Train) for part in _parts(shape)):
            raise ValueError(
                "`shape` must end, and cannot be a train itself. For a burst of pulses, give "
                "`Pulse` an array of starts."
            )
        self.shape, self.period = shape, as_real("period", period)
        self.count = None if count is None else as_real("count", count)
        enforce(*self.checks())

    def value(self, t: Array) -> Array:
        start = self.shape.edges.min()
        is_on = t >= start
        if self.count is not None:
            is_on &= t < start + self.count * self.period
        return self.shape.value(start + (t - start) % self.period) * is_on

    @property
    def edges(self) -> Array:
        return self.shape.edges

    @property
    def ends(self) -> bool:
        return self.count is not None

    def checks(self) -> list[Check]:
        period, edges = known(self.period), known(self.edges)
        fits = period * (1 + slack()) >= edges.max() - edges.min()
        checks = [positive("period", self.period), *self.shape.checks()]
        checks.append(Check("period", fits, "at least the length of `shape`", self.period))
        if self.count is not None:
            is_whole = (known(self.count) >= 0) & (known(self.count) % 1 == 0)
            checks.append(Check("count", is_whole, "a whole number from 0", self.count))
        return checks


def lasting_period(stimuli: Sequence[Stimulus], own: Array | None = None) -> Array | None:
    """The least common period of those that never end, and of a model's `own`.

    If there is none within 64 repeats, it is the first. A search for attractors then finds that the
    forces do not repeat, and says so.
    """
    periods = [own, *(stimulus.period for stimulus in stimuli if not stimulus.ends)]
    periods = [period for period in periods if period is not None]
    return functools.reduce(_common_period, periods) if periods else None


def _common_period(first: Array, second: Array) -> Array:
    multiples = first * jnp.arange(1.0, _MOST_REPEATS + 1)
    ratios = multiples / second
    # The first multiple that is a whole number of `second`. If none is, argmax gives `first`.
    return multiples[jnp.argmax(abs(ratios - jnp.round(ratios)) < slack() * ratios)]


def _parts(stimulus: Stimulus) -> tuple[Stimulus, ...]:
    return stimulus.parts if isinstance(stimulus, Sum) else (stimulus,)
