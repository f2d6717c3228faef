"""Named, bounded parameters as one vector."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._support._checks import Check, as_count, as_real, enforce, finite
from oscred._support._tracing import array_module
from oscred._support._types import EitherArray
from oscred.batch._named_arguments import order_names

Bounds = Mapping[str, tuple[Any, Any]]
_MOST_PARAMETERS = 1024  # real numbers in one box; past it a search would not end
WIDEST_EVEN = 99  # the ratio high/low above which a side may be divided geometrically


class Box(eqx.Module):
    """A box, of which some sides are circles. In unit coordinates each side runs from 0 to 1.

    `growth` is the logarithm of high/low for a side that is divided geometrically, and 0 for one
    that is divided evenly. It is None if all are even.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    low: Array
    high: Array
    wraps: Array
    growth: NDArray | None

    def __init__(self, bounds: Bounds, periodic: Sequence[str] | None, *functions: object) -> None:
        """The names follow the parameters of `functions`; without any, they keep their order."""
        if not isinstance(bounds, Mapping):
            raise TypeError(f"`bounds` must map names to pairs (low, high), got {bounds!r}.")
        self.names = order_names("bounds", list(bounds), functions) if functions else tuple(bounds)
        pairs = [_pair(name, bounds[name]) for name in self.names]
        self.shapes = tuple(low.shape for low, _ in pairs)
        low, high = (np.hstack([end.ravel() for end in ends]) for ends in zip(*pairs, strict=True))
        as_count("the number of parameters", len(low), most=_MOST_PARAMETERS)
        if periodic is None:
            # Unless told otherwise, a side of length 2π is a phase.
            wraps = np.isclose(high - low, 2 * np.pi, rtol=1e-6)
        else:
            if unmatched := sorted(set(periodic) - set(self.names)):
                raise ValueError(f"`periodic` names {unmatched[0]!r}, which is not in `bounds`.")
            wraps = np.repeat([name in periodic for name in self.names], self._sizes())
        with jax.ensure_compile_time_eval():
            self.low, self.high, self.wraps = map(jax.device_put, (low, high, wraps))
        self.growth = None

    def geometric_where_wide(self) -> "Box":
        """A side whose ends have one sign and differ a hundredfold is taken in its logarithm."""
        low, high = np.asarray(self.low), np.asarray(self.high)
        growth = np.log(np.divide(high, low, out=np.ones(len(low)), where=low * high > 0))
        growth = np.where(abs(growth) > np.log(WIDEST_EVEN), growth, 0)
        return eqx.tree_at(lambda box: box.growth, self, growth, is_leaf=lambda x: x is None)

    @property
    def size(self) -> int:
        return len(self.low)

    @property
    def example(self) -> dict[str, NDArray]:
        """The middle of the box."""
        return self.at(np.full(self.size, 0.5))

    def spread(self, held: Collection[str] = ()) -> dict[str, NDArray]:
        """Columns of points: the middle, the ends and the inside of the box. `held` names stay."""
        unit = np.random.default_rng(0).uniform(size=(256, self.size))
        # The middle, then 32 corners, a little inside so that a periodic side does not wrap.
        unit[0], unit[1:33] = 0.5, np.round(unit[1:33]) * (1 - 1e-12)
        return {k: x[[0] * len(x)] if k in held else x for k, x in self.at(unit).items()}

    def at(self, unit: EitherArray) -> dict[str, Any]:
        """The parameters at unit coordinates, which are on the last axis."""
        return self.named(self.confine(self.values(unit)))

    def beyond(self, unit: EitherArray) -> dict[str, Any]:
        """`at`, but continued smoothly beyond the bounds, where Newton's method may stray."""
        return self.named(self.values(unit))

    def values(self, unit: EitherArray) -> Any:
        """The parameters as one vector, at the unit coordinates u.

        That is low + u·(high − low) on an even side, and low·(high/low)^u on a geometric one.
        """
        xp = array_module(unit, self)
        low, high = xp.asarray(self.low), xp.asarray(self.high)
        if self.growth is None:
            return low + unit * (high - low)
        is_geometric = xp.asarray(self.growth) != 0
        # 1 stands in on even sides, where 0/0 would spoil the gradient of `where`.
        growth = xp.where(is_geometric, xp.asarray(self.growth), 1)
        share = xp.where(is_geometric, xp.expm1(growth * unit) / xp.expm1(growth), unit)
        return low * (1 - share) + high * share

    def unit(self, values: NDArray) -> NDArray:
        """The inverse of `values`."""
        share = (values - np.asarray(self.low)) / (np.asarray(self.high) - np.asarray(self.low))
        if self.growth is None:
            return share
        is_geometric = np.asarray(self.growth) != 0
        growth = np.where(is_geometric, self.growth, 1)
        return np.where(is_geometric, np.log1p(share * np.expm1(growth)) / growth, share)

    def confine(self, values: EitherArray) -> Any:
        """Wrapped or clipped into the bounds, with a derivative of 1 on the bounds themselves."""
        xp = array_module(values, self)
        low, high, wraps = (xp.asarray(x) for x in (self.low, self.high, self.wraps))
        turns = xp.floor((values - low) / xp.where(high > low, high - low, 1))
        clipped = xp.where(values < low, low, xp.where(values > high, high, values))
        return xp.where(wraps, values - turns * (high - low), clipped)

    def named(self, values: EitherArray) -> dict[str, Any]:
        """A vector of all parameters, on the last axis, split into their names and shapes."""
        ends = np.cumsum([0, *self._sizes()])
        return {
            name: values[..., start:end].reshape(values.shape[:-1] + shape)
            for name, shape, start, end in zip(
                self.names, self.shapes, ends, ends[1:], strict=False
            )
        }

    def flat(self, argument: str, params: Mapping[str, ArrayLike]) -> NDArray:
        """Named values as a vector; they must lie within the bounds."""
        if params.keys() != set(self.names):
            raise ValueError(f"`{argument}` must have the names {self.names}, got {tuple(params)}.")
        pairs = zip(self.names, self.shapes, strict=True)
        values = np.hstack([np.broadcast_to(params[name], shape).ravel() for name, shape in pairs])
        within = (values >= np.asarray(self.low)) & (values <= np.asarray(self.high))
        enforce(Check(argument, within | np.asarray(self.wraps), "within `bounds`", values))
        return values

    def _sizes(self) -> list[int]:
        return [math.prod(shape) for shape in self.shapes]


class Sampler:
    """Sobol' points, which fill the unit box more evenly than random ones, in batches."""

    def __init__(self, size: int, seed: int) -> None:
        from scipy.stats import qmc  # slow to import

        self._sequence = qmc.Sobol(size, rng=as_count("seed", seed, least=0))

    def draw(self, count: int) -> NDArray:
        # One point comes first, or SciPy would warn of any count that is no power of two.
        return np.vstack([self._sequence.random(1), self._sequence.random(count - 1)])


def _pair(name: str, bound: object) -> tuple[NDArray, NDArray]:
    argument = f"bounds[{name!r}]"
    if not isinstance(bound, tuple | list) or len(bound) != 2:
        raise ValueError(f"`{argument}` must be a pair (low, high), got {bound!r}.")
    low, high = np.broadcast_arrays(*(np.asarray(as_real(argument, end, None)) for end in bound))
    enforce(finite(argument, low), finite(argument, high))
    enforce(Check(argument, low <= high, "a pair with low ≤ high", np.array([low, high])))
    return low, high
